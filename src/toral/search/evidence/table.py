"""The table of tests, and the weighted Bonferroni rule that shares alpha among those that are made.

A test gives a raw p-value against its own null. `AlphaShare.weigh` is the one place where that
becomes the p-value that is reported.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Test:
    name: str
    null: str  # what the data might be instead of a circle
    weight: float  # its share of alpha is this, over the sum for all the tests that are made


# A test has more weight where real cases often have p-values near alpha, as those of few rows
# or turns do. The others mostly pass by a wide margin or not at all.
HOLLOW_PLANE = Test("hollow plane", "a filled shape, or independent switches", 6.0)
HOLLOW_PLANE_FEW = Test("hollow plane of few points", "a filled shape", 6.0)
EMPTY_LOOP = Test("empty loop", "a loop that a surface fills", 3.0)
EVEN_STEPS = Test("even steps", "independent points", 1.5)
FEATURE_RING = Test("ring of features", "features that load on two factors", 3.0)
SPECTRAL_PEAK = Test("spectral peak", "noise, smoothed or not", 6.0)
REPETITION = Test("repetition", "noise that favours no period", 10.0)
REGULAR_WAITS = Test("regular waits", "events at random times", 1.0)
CIRCULATION = Test("circulation", "noise, or a channel that lags another", 3.0)
STEADY_PERIOD = Test("steady period", "white or red noise at the same times", 17.0)
EXACT_PERIOD = Test("exact period", "white or red noise", 3.0)  # beside either kind of rhythm
# These are made alone, so their weights do not matter.
KNOWN_LABELS = Test("known labels", "labels that belong to other rows", 1.0)
CLUSTER_RING = Test("ring of clusters", "clusters placed at random", 1.0)  # in a plane's place
NO_TEST = Test("none", "", 0.0)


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
