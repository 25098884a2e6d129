"""Which explains a series better: a constant period, or an angle whose frequency varies?"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import wrap
from toral.model.periodic.noise import fit_noise
from toral.model.periodic.pooling import TimedRows, pooled_series
from toral.model.tuning_curves import nyquist_order, tuning_curves

PARAMETERS_PER_TURN = 2.0  # about, that a variable frequency fits; and at most one for each row


def variable_frequency_gain(
    observations: TimedRows, fixed: NDArray, free: NDArray, is_steady: bool
) -> float:
    """In nats a row, by Akaike's criterion on what each angle leaves.

    That is taken as white noise and as red, whichever favours the variable frequency: red noise
    absorbs much of a smooth rhythm, and white none of a trend. The angles are in turns. One that
    `is_steady` has no parameters for its phase.
    """
    samples, logs = pooled_series(observations)[0][0], []
    for turns in (fixed[samples.rows], free[samples.rows]):
        curve = tuning_curves(samples.values[:, None], turns, nyquist_order(turns)).series
        residuals = samples.values - curve(turns[:, None])[:, 0]
        as_white = -len(samples) / 2 * np.log(residuals.var() + 1e-300)
        logs.append([as_white, fit_noise(replace(samples, values=residuals))[1]])
    travel = np.abs(wrap(np.diff(free[samples.rows]))).sum()
    n_parameters = 0 if is_steady else min(PARAMETERS_PER_TURN * travel, len(samples))
    return float((np.diff(logs, axis=0).max() - n_parameters) / len(samples))
