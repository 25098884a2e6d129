"""Import scikit-learn without `scipy.stats`, which takes a fifth of a small fit's time.

`sklearn.base` imports it for a function that Toral never calls. This is done only in the command's
own process.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_DEFERRED = "scipy.stats"


class _Placeholder(ModuleType):
    """Makes way for the real module as soon as anything in it is asked for."""

    def __getattr__(self, name: str) -> Any:
        _remove(self)
        return getattr(import_module(self.__name__), name)


def import_scikit_learn() -> None:
    """A later use of `scipy.stats` imports it as usual, since SciPy loads its parts on demand."""
    import_module("scipy")
    placeholder = _Placeholder(_DEFERRED)
    sys.modules.setdefault(_DEFERRED, placeholder)
    try:
        import_module("sklearn.base")
    finally:
        _remove(placeholder)


def _remove(placeholder: ModuleType) -> None:
    if sys.modules.get(placeholder.__name__) is placeholder:
        del sys.modules[placeholder.__name__]
