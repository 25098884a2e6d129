"""What a search of a series on its grid is given, and how it shares out alpha."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from toral.model.channels import Channels, channels_of
from toral.model.emissions.interface import Emissions
from toral.search.detectors.rhythms import Rhythms
from toral.search.envelope import ENVELOPE_SHARE
from toral.search.evidence.table import CIRCULATION, FEATURE_RING, HOLLOW_PLANE, AlphaShare, Test
from toral.search.excerpt import Excerpt
from toral.search.options import SearchOptions
from toral.search.prominence import RIVAL_SHARE_OF_CHANNELS
from toral.search.proposers import features

MIN_EXCERPT_TURNS = 12  # in each part of a long recording; slower rhythms are left to its overview
OVERVIEW_SHARE = 0.5  # of the rhythms' part of alpha
_MAX_PLACED_VALUES, _MIN_PLACED_ROWS = 2**24, 6000


@dataclass(frozen=True)
class GridTask:
    excerpt: Excerpt
    overview: Excerpt | None  # all of a recording of which the excerpt is only a part
    noise: type[Emissions]
    periods: list[float]  # in rows, as the user pinned them
    options: SearchOptions
    announce: Callable[[str], None]
    step_seconds: float = np.nan  # if the rows have dates

    def of_features(self, columns: NDArray[np.intp]) -> "GridTask":
        """It is silent, as the stages are announced once, for all the features."""
        excerpt = replace(self.excerpt, rows=self.excerpt.rows[:, columns])
        overview = self.overview and replace(self.overview, rows=self.overview.rows[:, columns])
        return replace(self, excerpt=excerpt, overview=overview, announce=lambda _: None)

    @cached_property
    def channels(self) -> Channels:
        return channels_of(self.excerpt.observations, self.noise.takes_counts)

    @property
    def placed_rows(self) -> slice:
        """Those whose angles a fit works out."""
        return slice(max(_MAX_PLACED_VALUES // self.excerpt.rows.shape[1], _MIN_PLACED_ROWS))

    @property
    def looks_further(self) -> bool:
        return not self.periods or len(self.periods) < (self.options.count or 0)

    @property
    def may_wander(self) -> bool:
        has_plane = self.channels.n_components > 1
        return self.looks_further and has_plane and not self.options.limits_periods

    @property
    def horizon(self) -> float:
        """The longest period that the excerpt shows well."""
        if self.overview is None:
            return np.inf
        return float(len(self.excerpt.rows) / self.excerpt.segment_starts.sum() / MIN_EXCERPT_TURNS)

    @property
    def rival_variance(self) -> float:
        return RIVAL_SHARE_OF_CHANNELS * self.may_wander

    def share_of(self, *tests: Test) -> AlphaShare:
        """That of those among them that are made."""
        made = [*Rhythms.tests]
        if self.may_wander:
            made += [HOLLOW_PLANE, CIRCULATION]
            made += [FEATURE_RING] * features.applies(*self.excerpt.rows.shape)
        return self.options.share.part(set(tests) & set(made), made)

    def rhythm_share(self, envelope: bool = False, overview: bool = False) -> AlphaShare:
        fraction = ENVELOPE_SHARE if envelope else 1 - ENVELOPE_SHARE
        if self.overview is not None:
            fraction *= OVERVIEW_SHARE if overview else 1 - OVERVIEW_SHARE
        return self.share_of(*Rhythms.tests).times(fraction)
