"""Optional packages, imported on use."""

from importlib import import_module, metadata
from typing import Any


class MissingExtraError(ImportError):
    """An optional package is not installed."""


def require(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or name the extra that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        packages = " ".join(f'"{name}"' for name in _requirements(extra) or [package])
        raise MissingExtraError(
            f"{purpose} needs the package {package}, which is in the extra toral[{extra}]. To "
            f"install all of that extra, run: python -m pip install {packages}"
        ) from error


def _requirements(extra: str) -> list[str]:
    """Naming them works wherever Toral itself came from: a folder, a wheel or a git URL."""
    try:
        lines = metadata.requires("toral") or []
    except metadata.PackageNotFoundError:
        return []
    parts = [line.replace('"', "'").partition(";") for line in lines]
    return [name.strip() for name, _, marker in parts if f"extra == '{extra}'" in marker]
