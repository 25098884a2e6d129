"""A model of the channels of a recording, as a model of its rows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.model.channels import Channels, OnlineChannels
from toral.model.fourier import FourierSeries
from toral.model.interface import AngleModel, OnlineFilter, Posterior, Reliability, circular_sd
from toral.model.observations import Observations


@dataclass(frozen=True)
class Transformed(AngleModel):
    channels: Channels
    model: AngleModel
    # The regression of the rows on the angles, since an envelope or a root cannot be undone.
    tuning_curves: FourierSeries | None = None

    @property
    def rank(self) -> int:
        return self.model.rank

    @property
    def context_rows(self) -> int:
        return self.model.context_rows

    @property
    def n_states(self) -> int:
        return self.model.n_states

    def posterior(self, rows: Observations) -> Posterior:
        return self.model.posterior(self.channels(rows))

    def predict(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        if self.tuning_curves is not None:
            return self.tuning_curves(turns)
        return self.channels.unprojected(self.model.predict(turns))

    def online(self, delay: float = 0) -> OnlineFilter:
        channels = OnlineChannels(self.channels)
        return _OnlineTransformed(channels, self.model.online(delay + channels.delay))


@dataclass(frozen=True)
class _OnlineTransformed:
    channels: OnlineChannels
    inner: OnlineFilter

    def update(self, rows: Observations) -> Posterior:
        rows, settled = self.channels.update(rows)
        found = self.inner.update(rows)
        if settled is None:
            return found

        def assess() -> Reliability:
            return Reliability.of(circular_sd(np.exp(-(found.sd**2) / 2) * settled[:, None]))

        return Posterior(found.mean, assess, found.states)
