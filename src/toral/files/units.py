"""Angles in the user's units, unwrapped if asked."""

import numpy as np

TURN = {"radians": 2 * np.pi, "degrees": 360.0, "turns": 1.0}


class Converter:
    """Convert successive blocks of radians. The result does not depend on where they are cut."""

    def __init__(self, units: str = "radians", unwrap: bool = False) -> None:
        if units not in TURN:
            raise ValueError(f"The units are {units!r}. Use one of: {', '.join(TURN)}.")
        self._turn, self._unwrap = TURN[units], unwrap
        self._last: dict[int, tuple[float, float]] = {}  # A column's last angle, and whole turns.

    def __call__(self, radians: np.ndarray) -> np.ndarray:
        angles = np.multiply(radians, self._turn / (2 * np.pi), dtype=np.float64, order="C")
        angles[angles >= self._turn] = 0.0  # Rounding can reach a whole turn.
        if self._unwrap:
            for j, column in enumerate(angles.T):
                known = ~np.isnan(column)
                if len(values := column[known]):
                    last, turns = self._last.get(j, (values[0], 0.0))
                    jumps = np.rint(np.diff(values, prepend=last) / self._turn)
                    whole = turns - np.cumsum(jumps)
                    column[known] = values + whole * self._turn
                    self._last[j] = values[-1], whole[-1]
        return angles
