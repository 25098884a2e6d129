"""The kinds of noise, as the modules of this folder declare them."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from toral.model import emissions
from toral.model.emissions.interface import Emissions


@cache
def noise_kinds() -> dict[str, type[Emissions]]:
    """By their tags in a model file."""
    for module in iter_modules(emissions.__path__):
        import_module(f"{emissions.__name__}.{module.name}")
    return {kind.tag: kind for kind in Emissions.__subclasses__()}


def noise_options() -> list[str]:
    """The kinds that a user may ask for. The others are variants that a fit chooses by itself."""
    return [tag for tag, kind in noise_kinds().items() if kind.variant_of is None]
