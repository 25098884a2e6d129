"""Optional packages, imported on use."""

from importlib import import_module
from typing import Any


class MissingExtraError(ImportError):
    """An optional package is not installed."""


def require(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or name the extra that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs the package {module.partition('.')[0]}, which is in Toral's "
            f"'{extra}' extra. In Toral's source folder, run: pip install \".[{extra}]\""
        ) from error
