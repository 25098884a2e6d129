"""Do the rows circulate in a plane, whatever their pace and however full its middle?

The null has two parts, and the p-value is the larger of theirs. Each is a t test on blocks of rows.

- The rows are reversible in time, so the area that they sweep in any plane is as likely negative
  as positive (Ghanta, Neu and Teitsworth 2017). Only blocks that did not choose the plane count.
- Some direction in the plane does not oscillate: its autocorrelation half a turn later is not
  negative. One channel that lags another sweeps area too, but their sum is such a direction.
"""

import numpy as np

from toral.search.evidence.block_means import p_value_of_positive_mean
from toral.search.proposers.rotation import QUARTER_TURN, Rotation

# Pauses make half a lap last longer than twice a quarter of it at the running pace.
_HALF_TURN_LAGS = range(2 * QUARTER_TURN, 3 * QUARTER_TURN + 1)
_N_DIRECTIONS = 12
_DIRECTIONS = np.exp(1j * np.pi * np.arange(_N_DIRECTIONS) / _N_DIRECTIONS)


def p_value(rotation: Rotation) -> float:
    return max(_area_p_value(rotation), _opposite_p_value(rotation))


def _area_p_value(rotation: Rotation) -> float:
    z, (earlier, later) = rotation.phasors, rotation.pairs(QUARTER_TURN)
    areas, held_out = (z[later] * z[earlier].conj()).imag, ~rotation.proposing[earlier]
    return p_value_of_positive_mean(areas[held_out], rotation.blocks[earlier[held_out]])


def _opposite_p_value(rotation: Rotation) -> float:
    earlier, later = np.hstack([rotation.pairs(lag) for lag in _HALF_TURN_LAGS])
    return max(
        p_value_of_positive_mean(-along[earlier] * along[later], rotation.blocks[earlier])
        for along in np.outer(_DIRECTIONS, rotation.phasors).real
    )
