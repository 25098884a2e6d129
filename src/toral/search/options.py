"""What the user has pinned."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.runtime.wording import option
from toral.search.evidence.table import AlphaShare

MAX_COUNT = 32
VIEW_NAME = re.compile(r"auto|raw|dense|local|plane|(pca|spectral)([2-9]|[1-9]\d)?")

OUT_OF_RANGE = (
    "It lies outside the periods that were searched. A wider range of periods may take it in."
)

Landmarks = int | NDArray[np.intp]  # a count, or rows of the sample


@dataclass(frozen=True)
class SearchOptions:
    """None leaves a choice to the search."""

    count: int | None = None
    view: str = "auto"
    landmarks: Landmarks | None = None
    classes: list[int] | None = None
    scale: float | None = None
    refine: bool = True
    alpha: float = 0.05
    seed: int = 0
    share_of_alpha: float = 1.0  # under 1 if the same rows get another search too
    design_effect: float = 1.0  # over 1 if groups share their noise
    are_dihedrals: bool = False  # the features, so that an angle keeps a dihedral's own zero
    holds_periods: bool = False  # whether those that were given are exact
    period_range: tuple[float, float] = (0, math.inf)  # of a rhythm, in rows

    def __post_init__(self) -> None:
        if (self.count or 0) > MAX_COUNT:
            raise ValueError(
                f"{option('n_components')} is {self.count:,}, but at most {MAX_COUNT} angles can "
                "be sought. It counts the circles; leave it out to have them counted for you."
            )

    @property
    def share(self) -> AlphaShare:
        """All that the search may spend."""
        return AlphaShare(self.alpha, self.share_of_alpha, self.design_effect)

    def spending(self, fraction: float) -> "SearchOptions":
        """For a search that gets only that part of the `share`."""
        return replace(self, share_of_alpha=self.share_of_alpha * fraction)

    @property
    def limits_periods(self) -> bool:
        """If so, only rhythms are sought."""
        return self.period_range != (0, math.inf)

    @property
    def names_bars(self) -> bool:
        return self.classes is not None or self.scale is not None

    @property
    def pins_view(self) -> bool:
        """Whether the angles must be those of a view's bars."""
        rows = isinstance(self.landmarks, np.ndarray)
        return self.view != "plane" and (self.view != "auto" or self.names_bars or rows)

    def landmarks_or(self, usual: int) -> Landmarks:
        return usual if self.landmarks is None else self.landmarks
