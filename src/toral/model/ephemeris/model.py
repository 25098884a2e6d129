"""The ephemeris: each angle is its phase at an epoch, plus its frequency times the time since."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.model.fourier import FourierSeries
from toral.model.frame import Frame
from toral.model.independent import circular_deviation


@dataclass(frozen=True)
class Ephemeris:
    epoch: float
    frequencies: NDArray[np.float64]
    phases: NDArray[np.float64]  # in turns, at the epoch
    covariances: NDArray[np.float64]  # (angles, 2, 2): of the phase and the frequency
    confidences: NDArray[np.float64]  # the chance that each is the period, and not an alias of it
    typical: FourierSeries  # from the angles to the rows
    half_ranges: NDArray[np.float64]  # (angles, features), of each waveform
    main_features: NDArray[np.intp]  # that follow each angle most
    frame: Frame | None = None  # in which the angles are given, once they are aligned

    converged, of_envelope = True, False

    @property
    def rank(self) -> int:
        return len(self.frequencies)

    def phases_at(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """In turns, and not wrapped."""
        turns = self.phases + np.outer(times - self.epoch, self.frequencies)
        return turns if self.frame is None else self.frame.turns(turns)

    def deviations_at(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """In radians. They grow with the time from the fitted rows."""
        lever = np.c_[np.ones(len(times)), times - self.epoch]
        variances = np.einsum("ni,kij,nj->nk", lever, self.covariances, lever)
        own = circular_deviation(1 - self.confidences * np.exp(-2 * np.pi**2 * variances))
        return own if self.frame is None else self.frame.deviations(own)

    def waveform(self, j: int) -> FourierSeries:
        """The part of the rows that follows one angle, as that was fitted."""
        is_own = self.typical.modes[:, j] != 0
        coefficients = np.pad(self.typical.coefficients[1:][is_own.repeat(2)], ((1, 0), (0, 0)))
        return FourierSeries(self.typical.modes[is_own, j : j + 1], coefficients)

    def mean_rows(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.typical(turns if self.frame is None else self.frame.old_turns(turns))

    def amplitudes(self, scales: NDArray | float = 1.0) -> NDArray[np.float64]:
        """Half the range of each waveform, in its main feature. `scales` are their units."""
        own = (self.half_ranges * scales)[np.arange(self.rank), self.main_features]
        if self.frame is None:
            return np.asarray(own)
        return np.where(self.frame.is_mixed, np.nan, own[self.frame.sources])
