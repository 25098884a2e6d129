"""Which of the calendar's cycles some dated rows can show, and when in each they are highest."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from toral.model.calendar import CYCLES, cycles_for_step, slots_of
from toral.search.candidate import Candidate
from toral.search.detrending import without_moving_mean
from toral.search.findings import Finding
from toral.search.vetoes import widest_gap

MIN_TURNS = 1.7  # from the first row to the last: two years of quarterly rows span 1.75
MIN_SAMPLED_ARC = 1 / 4  # of a turn: opening hours show a day, but a daily reading does not
MIN_PHASES, _N_PHASES = 3, 24  # the fewest that make a circle, among so many parts of a turn
MIN_STEPS_PER_TURN = 2.5


def calendar_cycles(
    dates: NDArray[np.float64],
    span: float,
    is_seen: NDArray[np.bool_],
    seconds: float,
    step: float = 0,
) -> list[Candidate]:
    """Those that turn about twice in a `span`, shortest first.

    `seconds` is the unit of their periods. Rows on a grid have a `step`. All three are in seconds.
    """
    seen = dates[is_seen]
    if not len(intervals := np.diff(np.unique(seen))):
        return []
    candidates = []
    for name in cycles_for_step(float(np.median(intervals)) * (step > 0)):
        cycle = CYCLES[name]
        if not MIN_STEPS_PER_TURN * step <= cycle.seconds <= span / MIN_TURNS:
            continue
        turns = cycle.turns(dates)
        phases = np.unique(np.rint(turns[is_seen] * _N_PHASES) % _N_PHASES) / _N_PHASES
        if len(phases) >= MIN_PHASES and widest_gap(phases) <= 1 - MIN_SAMPLED_ARC:
            candidates.append(
                Candidate(turns, "calendar", period=cycle.seconds / seconds, cycle=name)
            )
    return candidates


def with_extremes(
    finding: Finding, dates: NDArray[np.float64] | None, values: NDArray, groups: NDArray[np.intp]
) -> Finding:
    """The slots in which one feature's median is highest and lowest. Holidays do not move it."""
    import pandas as pd

    assert dates is not None
    there = ~np.isnan(values)
    turns = CYCLES[finding.cycle].turns(dates[there])
    fast = without_moving_mean(turns, values[there, None].astype(float), groups[there])[:, 0]
    # A day's own mean first, since a median would not see a peak that lasts a few hours.
    slots = slots_of(finding.cycle, dates[there])
    medians = (
        pd.Series(fast).groupby([slots, np.floor(turns + 1e-9)]).mean().groupby(level=0).median()
    )
    return replace(finding, extremes=(int(medians.idxmax()), int(medians.idxmin())))
