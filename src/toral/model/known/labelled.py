"""The rows from which a decoder is fitted, and the folds in which it is validated."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from toral.model.observations import Observations

N_FOLDS = 5
MAX_REFITTED_ROWS = 400  # in all folds: few points get more folds, as they have no fifth to spare
MAX_RUNS = 20  # of a series: several in a fold make its angles and its drift like the others'
MIN_RUN_TRAVEL = 3.0  # how far the labels move in a run, in their own standard deviations
STEPS_PER_RUN = 4  # in which that is measured, so that jitter adds little
MAX_STRETCH_SHARE = 0.4  # of the labels, for stretches to be held out whole
MIN_HELD_OUT_GROUPS = 3  # with fewer, too little is left to fit


@dataclass(frozen=True, eq=False)
class LabelledRows:
    rows: NDArray[np.float64]  # only a series has NaN among them
    turns: NDArray[np.float64]  # (rows, angles), NaN where unknown
    groups: NDArray[np.intp] | None
    segment_starts: NDArray[np.bool_] | None  # None for points
    guesses: NDArray[np.float64] | None = None  # for unlabelled rows in a gap of the labels

    @cached_property
    def labelled(self) -> NDArray[np.intp]:
        return np.flatnonzero(~np.isnan(self.turns).any(axis=1))

    @cached_property
    def with_guesses(self) -> "LabelledRows":
        """To fit, but not to validate."""
        if self.guesses is None:
            return self
        return replace(
            self, turns=np.where(np.isnan(self.turns), self.guesses, self.turns), guesses=None
        )

    @cached_property
    def observations(self) -> Observations:
        return Observations.of(self.rows, self.segment_starts)

    @property
    def holds_out(self) -> str:
        """What a fold is made of."""
        n_groups = 0 if self.groups is None else len(np.unique(self.groups[self.labelled]))
        if n_groups >= MIN_HELD_OUT_GROUPS:
            return "groups"
        return "rows" if self.segment_starts is None else "runs of time"

    def folds(self, seed: int) -> NDArray[np.intp]:
        """Of every row. In a series, an unlabelled one goes with the labelled rows round it."""
        n, labelled = len(self.rows), self.labelled
        if self.groups is not None and self.holds_out == "groups":
            return np.searchsorted(np.unique(self.groups[labelled]), self.groups) % N_FOLDS
        if self.segment_starts is None:
            folds = np.arange(n)
            folds[np.random.default_rng(seed).permutation(labelled)] = np.arange(len(labelled))
            return folds % min(max(MAX_REFITTED_ROWS // len(labelled), N_FOLDS), len(labelled))
        ranks = np.searchsorted(labelled, np.arange(n)).clip(max=len(labelled) - 1)
        return np.asarray(self._runs()[ranks] % N_FOLDS)

    def _runs(self) -> NDArray[np.intp]:
        """Of the labelled rows: their own stretches, or else equal runs that outlast their memory.

        Shorter runs would be predicted from their neighbours, and so understate the error.
        """
        n = len(self.labelled)
        stretches = np.cumsum(np.diff(self.labelled, prepend=self.labelled[0]) > n / MAX_RUNS)
        if np.bincount(stretches).max() <= MAX_STRETCH_SHARE * n and stretches[-1] < MAX_RUNS:
            return stretches.astype(np.intp)
        phasors = np.exp(2j * np.pi * self.turns[self.labelled])
        phasors -= phasors.mean(axis=0)
        for count in range(min(MAX_RUNS, n), N_FOLDS, -N_FOLDS):
            some = phasors[:: max(n // count // STEPS_PER_RUN, 1)]
            travel = np.linalg.norm(np.diff(some, axis=0), axis=1).sum()
            if travel > MIN_RUN_TRAVEL * count * np.sqrt(np.square(np.abs(phasors)).sum() / n):
                return np.arange(n) * count // n
        return np.arange(n) * N_FOLDS // n
