"""The table of tests, and the weighted Bonferroni rule that shares alpha among those that are made.

A test gives a raw p-value against its own null. `AlphaShare.weigh` is the one place where that
becomes the p-value that is reported.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Test:
    name: str
    weight: float  # its share of alpha is this, over the sum for all the tests that are made
    if_passed: str  # the `reason` in `evidence_`
    if_failed: str


_HOLE = "Its middle is emptier than chance would leave it.", "Its middle is not clearly empty."
_PERIOD = "It stands out from the noise.", "It does not clearly stand out from the noise."

# A test has more weight where real cases often have p-values near alpha, as those of few rows
# or turns do. The others mostly pass by a wide margin or not at all.
HOLLOW_PLANE = Test("hollow plane", 6.0, *_HOLE)
HOLLOW_PLANE_FEW = Test("hollow plane of few points", 6.0, *_HOLE)
EMPTY_LOOP = Test("empty loop", 3.0, *_HOLE)
EVEN_STEPS = Test(
    "even steps",
    1.5,
    "The rows lie along a loop, more evenly than chance would put them.",
    "The rows do not clearly follow each other along a loop.",
)
FEATURE_RING = Test(
    "ring of features",
    3.0,
    "A bump of activity moves round a ring of the features.",
    "The features do not clearly form a ring with a bump of activity on it.",
)
SPECTRAL_PEAK = Test("spectral peak", 6.0, *_PERIOD)
REPETITION = Test(
    "repetition",
    10.0,
    "The rows repeat at this period more closely than noise does.",
    "The rows do not clearly repeat at this period.",
)
REGULAR_WAITS = Test(
    "regular waits",
    1.0,
    "Its events are more regular than random ones.",
    "Its events could have come at random.",
)
CIRCULATION = Test(
    "circulation", 3.0, "The rows keep going round one way.", "The rows do not clearly go round."
)
STEADY_PERIOD = Test("steady period", 17.0, *_PERIOD)
EXACT_PERIOD = Test("exact period", 3.0, *_PERIOD)  # beside either kind of rhythm
# These are made alone, so their weights do not matter. The second stands in for a plane's.
KNOWN_LABELS = Test("known labels", 1.0, "", "")  # Its reason gives the errors.
CLUSTER_RING = Test(
    "ring of clusters",
    1.0,
    "Its clusters lie more nearly on a circle than chance would put them.",
    "Its clusters could lie as they do by chance.",
)
NO_TEST = Test("none", 0.0, "", "No test supports it.")


@dataclass(frozen=True)
class Evidence:
    """The outcome of one test of one candidate."""

    test: Test = NO_TEST
    raw_p_value: float = 1.0
    share_of_alpha: float = 1.0
    veto: str = ""  # why the hole that the test saw is not that of a circle
    design_effect: float = 1.0  # as for `AlphaShare`

    @property
    def p_value(self) -> float:
        """Against every way of being no circle, and allowing for all the tests that were made."""
        return 1.0 if self.veto else min(self.weighted_p_value, 1.0)

    @property
    def weighted_p_value(self) -> float:
        """Without any veto. It goes on beyond 1, so that misses can be ranked."""
        return float(self.raw_p_value ** (1 / self.design_effect) / self.share_of_alpha)


@dataclass(frozen=True)
class AlphaShare:
    """The part of the significance level that some of the search may spend."""

    alpha: float
    share: float = 1.0
    design_effect: float = 1.0  # how many times the rows hold the same evidence

    @property
    def level(self) -> float:
        """The largest raw p-value that is significant."""
        return float((self.alpha * self.share) ** self.design_effect)

    def times(self, fraction: float) -> "AlphaShare":
        return replace(self, share=self.share * fraction)

    def part(self, tests: Iterable[Test], made: Iterable[Test]) -> "AlphaShare":
        """That of some of the tests that are made."""
        own, total = (sum(test.weight for test in set(some)) for some in (tests, made))
        return self.times(own / total)

    def by_rank(self, count: int) -> list["AlphaShare"]:
        """The parts of so many candidates. They fall as 1 / rank, so a long tail costs little."""
        weights = [1 / rank for rank in range(1, count + 1)]
        return [self.times(weight / sum(weights)) for weight in weights]

    def weigh(self, test: Test, raw_p_value: float, veto: str = "") -> Evidence:
        return Evidence(test, float(raw_p_value), self.share, veto, self.design_effect)
