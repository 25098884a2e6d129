"""The angles of a source's rows, on their way into a table."""

from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.estimators.topology import Topology
from toral.estimators.tuning import tuning
from toral.files.units import TURN
from toral.recording.recording import Recording
from toral.streaming.passes import Runner
from toral.workflow.fitted_model import FittedModel
from toral.workflow.options import Outputs


class Block(NamedTuple):
    """Consecutive rows of the table. Row t belongs to the source's row t, or to its window."""

    angles: NDArray[np.float64]
    carried: Mapping[str, Any]
    sd: NDArray[np.float64] | None

    @classmethod
    def of(cls, inferred: NDArray, n_components: int, carried: Mapping[str, Any]) -> "Block":
        """From the columns that `infer` gives."""
        angles, sd = inferred[:, :n_components], inferred[:, n_components:]
        columns = {name: column[: len(angles)] for name, column in carried.items()}
        return cls(angles, columns, sd if sd.shape[1] else None)


Blocks = Callable[[Runner], Generator[Block, None, None]]


@dataclass
class Estimates:
    head: Recording  # the source, or its first rows
    n_rows: int
    blocks: Blocks  # a streamed file's are made on demand
    streamed: bool = False
    topology: Topology | None = None
    tuning: Any = None  # a data frame, if it was asked for
    cycles: Any = None  # likewise

    def hold(self, blocks: list[Block]) -> None:
        self.blocks, self.streamed = lambda _: (block for block in blocks), False


def estimates_in_memory(
    model: FittedModel, recording: Recording, inferred: NDArray, outputs: Outputs
) -> Estimates:
    block = Block.of(inferred, model.estimator.n_components_, recording.carried)
    estimates = Estimates(recording, len(inferred), lambda _: (only for only in [block]))
    if outputs.tuning is not None and block.angles.shape[1]:
        estimates.tuning = _tuning_table(model, recording, block.angles, outputs.units)
    return estimates


def _tuning_table(model: FittedModel, recording: Recording, angles: NDArray, units: str) -> Any:
    features = recording.values if model.steps else model.pipeline.features(recording.values)
    table = tuning(features[: len(angles)], angles)
    names = recording.feature_names or [f"column_{j + 1}" for j in range(recording.n_features)]
    table["feature"] = np.array(names, object)[table["feature"].to_numpy()]
    table["peak"] *= TURN[units] / TURN["radians"]
    return table
