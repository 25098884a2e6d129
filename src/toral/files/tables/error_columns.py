"""Which column holds the standard deviations of each feature."""

from itertools import cycle

import numpy as np

from toral.files.data import Request
from toral.recording.errors import are_errors, error_columns
from toral.runtime.wording import counted


def paired_errors(features: list[int], errors: list[int], request: Request) -> dict[int, int]:
    """Each feature's column of errors. One column may serve them all."""
    if len(errors) not in (0, 1, len(features)):
        raise ValueError(
            f"{request.spell('errors')} names {len(errors)} columns, but there are "
            f"{counted(len(features), 'feature')}. Name one for each, in their order."
        )
    return dict(zip(features, cycle(errors), strict=False))


def named_errors(
    names: list[str], numbers: dict[int, np.ndarray], features: list[int], required: set[int]
) -> dict[int, int]:
    """Those that their names tell, unless they are signed, as a residual is."""
    places = sorted(numbers)
    pairs = ((places[j], places[k]) for j, k in error_columns([names[j] for j in places]).items())
    return {
        j: k for j, k in pairs if j in features and k not in required and are_errors(numbers[k])
    }
