"""Arguments that the automatic estimators share: counts, seeds, groups, angles and containers."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_array, check_random_state

from toral.estimators.base import check_count


def count_of(n_components: Any) -> int | None:
    if isinstance(n_components, str) and n_components == "auto":
        return None
    return check_count("n_components", n_components, 1, ', or "auto"')


def seed_of(random_state: Any) -> int:
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int(check_random_state(random_state).randint(2**31 - 1))
    return check_count("random_state", random_state, 0, ", a NumPy generator, or None")


def check_groups(groups: ArrayLike | None, n: int) -> tuple[list[str], NDArray[np.intp] | None]:
    """The distinct labels as text, in the order in which they come, and each row's number."""
    if groups is None:
        return [], None
    import pandas as pd

    labels = np.asarray(groups, dtype=None if hasattr(groups, "dtype") else object)
    labels = labels[:, 0] if labels.shape == (n, 1) else labels
    if labels.shape != (n,):
        raise ValueError(
            f"groups has shape {labels.shape}. Give a label for each of the {n:,} rows."
        )
    members, names = pd.factorize(labels)
    if (members < 0).any():
        raise ValueError(
            f"groups has no label for row {int(members.argmin())}. Give it one, or drop the row."
        )
    # A whole number is one label, whether a file made it an integer or a float.
    whole = [isinstance(x, Integral | float | np.floating) and x % 1 == 0 for x in names]
    return [str(int(x) if w else x) for x, w in zip(names, whole, strict=True)], members


def check_angles(angles: ArrayLike, count: int) -> NDArray[np.float64]:
    """As turns."""
    radians = check_array(angles, dtype=np.float64, ensure_min_features=0, input_name="angles")
    if radians.shape[1] != count:
        raise ValueError(
            f"The angles have {radians.shape[1]} column(s), but the model has {count}. "
            "Give one column for each angle, in radians."
        )
    return np.asarray(radians / (2 * np.pi))


def unwrapped(X: Any) -> Any:
    """The values of an `AnnData`, or of one of pynapple's series. Neither package is imported."""
    package = type(X).__module__.partition(".")[0]
    if package == "anndata" and hasattr(X, "obs"):
        if X.X is None:
            raise ValueError("The AnnData has no X. Pass one of its layers or embeddings.")
        return X.X.to_memory() if hasattr(X.X, "to_memory") else X.X
    if package == "pynapple":
        if not hasattr(X, "values") or callable(X.values):
            raise ValueError("These are event times. Bin them first, as in spikes.count(0.04).")
        return np.asarray(X.values)
    return X
