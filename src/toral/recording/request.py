"""How a source is to be read."""

from collections.abc import Sequence
from dataclasses import dataclass

from toral.errors import InapplicableOptionError, InputError
from toral.runtime.wording import option

# The options that only some sources take.
_SPECIAL = (
    "array sheet header decimal delimiter encoding transpose bin during atoms topology "
    "min_likelihood"
)


@dataclass(frozen=True)
class Request:
    """The options of `read`, and what a model or an estimator adds to them."""

    array: str | None = None
    sheet: str | int | None = None
    columns: Sequence[str | int] | None = None
    carry: Sequence[str | int] = ()
    transpose: bool = False
    header: int | bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing_value: float | None = None
    bin: float | None = None
    during: str | None = None
    atoms: str | None = None
    topology: str | None = None
    min_likelihood: float | None = None
    groups: str | int | None = None
    errors: Sequence[str | int] = ()
    distances: bool = False
    # Those of `carry` that hold angles, and a whole turn of them if that is not 2π.
    known: Sequence[str] = ()
    known_period: float | None = None
    # The features of a fitted model, which settle what would otherwise be inferred.
    fitted_names: Sequence[str] | None = None
    fitted_width: int | None = None
    fitted_groups: bool = False  # `groups` is a model's column, which new data may lack
    has_times: bool = False  # given beside the rows
    keeps_rows: bool = False  # A transformer owes a row of results for each row of its input.
    time_first: bool = True  # Of named axes, that of time counts the samples, and not the first.

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark is {self.decimal!r}. Use '.' or ','.")
        is_line = isinstance(self.header, int) and self.header > 0
        if not (is_line or isinstance(self.header, bool | None)):
            raise InputError(
                f"The header's line is {self.header!r}, but lines count from 1. For no header, use "
                f"{option('header=False')}."
            )

    def check_options(self, applicable: str, source: str) -> None:
        """Refuse an option that only some sources take, unless it is one of the `applicable`."""
        for name in _SPECIAL.split():
            if getattr(self, name) is not getattr(Request, name) and name not in applicable.split():
                raise inapplicable(name, f" to {source}")


def inapplicable(name: str, cause: str) -> InapplicableOptionError:
    return InapplicableOptionError(f"{option(f'{name}=...')} does not apply{cause}. Leave it out.")
