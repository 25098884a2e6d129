"""Python source that repeats a fit."""

import inspect
from itertools import takewhile
from typing import Any

import numpy as np

import toral
from toral.report.sample import estimator_of
from toral.search.findings import KNOWN


def python_recipe(model: Any, given: dict[str, Any] | None = None, known: bool = False) -> str:
    """The imports, and a fit of the model with every parameter that is not at its default.

    `given` are the further arguments of its methods, which are None if they were not given.
    """
    imports: set[str] = set()
    call = _source(model, imports)
    rest = "".join(f", {name}={name}" for name, value in (given or {}).items() if value is not None)
    fit = f"angles = model.fit_transform(X{rest})"
    if known and KNOWN in getattr(estimator := estimator_of(model), "found_by_", ()):
        fit = f"angles = model.fit_transform(X{rest}, known=known)"
    elif known and hasattr(estimator, "known_errors_"):
        fit = f"angles = model.fit(X{rest}).align(X, known{rest}).transform(X{rest})"
    return "\n".join([*sorted(imports), "", f"model = {call}", fit])


def _source(value: Any, imports: set[str]) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        items = ", ".join(_source(item, imports) for item in value)
        return f"[{items}]" if isinstance(value, list) else f"({items}{',' * (len(value) == 1)})"
    if not hasattr(value, "get_params"):
        return getattr(value, "__name__", repr(value))
    kind = type(value)
    public = takewhile(lambda part: not part.startswith("_"), kind.__module__.split("."))
    home = "toral" if kind.__name__ in toral.__all__ else ".".join(public) or kind.__module__
    imports.add(f"from {home} import {kind.__name__}")
    defaults = inspect.signature(kind).parameters
    changed = (
        f"{name}={_source(given, imports)}"
        for name, given in value.get_params(deep=False).items()
        if name not in defaults or repr(given) != repr(defaults[name].default)
    )
    return f"{kind.__name__}({', '.join(changed)})"
