"""The rules of the search that `ablation` turns off. Names are relative to `toral.search`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Rule(NamedTuple):
    replacements: dict[str, Any]
    probe: str  # a function whose result shows whether the rule had a say
    proposer: str = ""  # or else it had one if an angle has this `found_by_`


def off(function: str, result: Any, proposer: str = "") -> Rule:
    return instead(function, lambda *_: result, proposer)


def instead(function: str, other: Callable, proposer: str = "") -> Rule:
    return Rule({function: other}, function, proposer)


RULES = {
    # Among points
    "clusters": off("evidence.cluster_ring.centres_of", None),
    "features": off("detectors.features.Features.propose", [], "features"),
    "steps": off("detectors.sequences.Sequences.propose", [], "steps"),
    "separate clusters": instead("clusters._labels", lambda g: np.zeros(len(g.points), np.intp)),
    "gap": off("vetoes.has_gap", False),
    "one path": off("vetoes.is_one_path", False),
    "unrolls": off("vetoes._unrolls", False),
    "layers": off("vetoes._has_layers", False),
    "crowded middle": off("vetoes._is_thinner_than_its_middle", False),
    "vortex": off("vetoes.has_vortex", False),
    "independent axes": off("evidence.hollow_plane.binary_features_p_value", 0.0),
    "independent sources": off("sample.shuffled_sources", None),
    "loop of switches": off("detectors.loops._binary_features_p_value", 0.0),
    "touching loops": off("detectors.loops.Loops.stands_apart", False),
    "minor rings": instead("rings.RingSearch._before_tail", lambda search: search.circles),
    # In time
    "rotation": off("detectors.laps.Laps.propose", [], "rotation"),
    "events": off("detectors.rhythms._events", []),
    "envelope": off("series.has_rhythm", False),
    "other periods": off("rhythm_residuals.better_factor", 1),
    "sums": instead("period_choice.without_sums", lambda segments, *_: segments),
    "lone line": off("detectors.rhythms.Rhythms.stands_apart", False),
    "fundamental": instead("detectors.rhythms._fundamental", lambda _, peaks: peaks[0].period),
    "split harmonics": off("detectors.rhythms.is_beside_a_harmonic", False),
    "follows a beat": off("variable_frequency._follows_a_beat", False),
    "outline": Rule({"period_choice.MAX_OUTLINE_TURNS": 0}, "period_choice._lead_of_longer"),
    "locked ratio": Rule({"period_choice.MIN_LOCKED_RATIO": np.inf}, "period_choice._lead"),
    "one coincidence": off("evidence.repetition._is_one_coincidence", False),
    # At uneven times
    "alternate turns": instead("periodic.residuals.whole_period", lambda peak, *_: peak.frequency),
    "tracked period": off("series_search._tracked_from_periodogram", None),
}
