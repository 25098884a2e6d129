"""Do the features form a ring, round which a bump of activity moves?

Where the bump waxes and wanes, the rows fill a cone and show no hole. The null has two parts, and
the p-value is the larger of theirs.

- The features' loadings on the two leading factors fill their plane, as in `hollow_plane_few`.
- The rows have no bump. Any model of two factors can put its loadings on a circle, but only a bump
  has a second harmonic that is locked to the first. That is a term of the bispectrum, which is
  zero for all Gaussian data (Hinich 1982).
"""

import numpy as np

from toral.search.evidence import hollow_plane_few
from toral.search.evidence.block_means import block_labels, p_value_of_positive_mean
from toral.search.proposers.features import FeatureRing

# Of the first harmonic's amplitude. A bump half a turn wide has 0.3 or more; two factors seen
# through a mild nonlinearity, such as a rate's exponential, have less.
MIN_SECOND_HARMONIC = 0.15


def p_value(ring: FeatureRing) -> float:
    first = ring.first_harmonic
    locked = (ring.second_harmonic * np.exp(-2j * np.angle(first))).real
    excess = locked - MIN_SECOND_HARMONIC * np.abs(first)
    bump = p_value_of_positive_mean(excess, block_labels(len(excess)))
    return bump if bump == 1 else max(bump, hollow_plane_few.p_value(ring.loadings, 2))
