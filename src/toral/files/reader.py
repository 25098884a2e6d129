"""The one reader: recognise a file by its contents, and hand it to the right library."""

import dis
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from toral.files.catalogue import recognise
from toral.files.data import Data, Request, check_errors_were_read
from toral.files.missing import mark_missing
from toral.files.opened import Opened
from toral.files.orientation import note_if_transposed

# How libraries say that a sound file uses something that they lack.
_LACKING = re.compile(
    r"not (yet )?(supported|implemented|available)|unsupported|unimplemented|unknown codec|requires"
    r"|password|encrypt|decoder not found|permission denied",
    re.IGNORECASE,
)


def read(
    path: str | os.PathLike[str],
    *,
    array: str | None = None,
    sheet: str | int | None = None,
    columns: str | Sequence[str | int] | None = None,
    carry: str | Sequence[str | int] = (),
    transpose: bool = False,
    header: int | bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing_value: float | None = None,
    bin: float | None = None,
    during: str | None = None,
    atoms: str | None = None,
    min_likelihood: float | None = None,
    groups: str | int | None = None,
    errors: str | Sequence[str | int] = (),
    distances: bool = False,
) -> Data:
    """Read a table, an array, a recording, a trajectory or images as points, one a row.

    Parameters
    ----------
    path : path
        A file or a folder in any of the formats that the manual lists, or "-" for standard input.
    array : str, optional
        Which array, layer, embedding or series, where the file holds several.
    sheet : str or int, optional
        Which sheet of a workbook: its name, or its index from 0.
    columns : str or sequence of str or int, optional
        The features: names, indices from 0, ranges such as "x:z", or patterns such as "cell_*".
        By default, every column that is not a time, an id or a label.
    carry : str or sequence of str or int, optional
        More columns to set aside as labels, given in the same way.
    transpose : bool, default=False
        The samples are the columns (of a larger array, the last axis).
    header : int or bool, optional
        The header's line, counting from 1; True for the first line, False for no header.
    delimiter, decimal, encoding : str, optional
        What parts the cells, the decimal mark ("." or ","), and the encoding of a text table.
        They are detected, and an error names the one to give where a file is ambiguous.
    missing_value : float, optional
        A number, such as -999, that stands for a missing value.
    bin : float, default=0.04
        The seconds in which spikes are counted.
    during : str, optional
        A part of a recording: an epoch's name, or "START:STOP" in seconds.
    atoms : str, optional
        Atoms of a molecule: numbers from 1 ("1-9,12"), names ("C,O"), or a selection in the
        language of chemfiles ("not type H").
    min_likelihood : float, default=0.6
        In DeepLabCut's poses, a point that is less likely is missing. 0 keeps them all.
    groups : str or int, optional
        The column that holds each row's group. It is carried, and is the result's `groups`.
    errors : str or sequence of str or int, optional
        The columns of the features' standard deviations, in their order. In a table with times,
        such names as "mag_err" are by default.
    distances : bool, default=False
        The file is a distance matrix, so it may hold infinity or be a lower triangle.

    Returns
    -------
    Data
        With `points` of shape (n_samples, n_features), `missing`, `feature_names`, `carried`,
        `time_columns`, `frame_shape`, `kind`, `rate`, `time_unit`, `units`, `groups`, `errors`, and
        `notes`, which say what was skipped or assumed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "tide.csv")
    ...     _ = path.write_text("time;level\\n0;1,25\\n1;1,5\\n")
    ...     data = read(path)
    >>> data.points.tolist(), data.feature_names, data.carried
    ([[1.25], [1.5]], ('level',), {'time': array([0, 1])})
    """
    request = Request(
        array=array,
        sheet=sheet,
        columns=None if columns is None else _as_list(columns),
        carry=_as_list(carry),
        transpose=bool(transpose),
        header=header,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        missing_value=missing_value,
        bin=bin,
        during=during,
        atoms=atoms,
        min_likelihood=min_likelihood,
        groups=groups,
        errors=_as_list(errors),
        distances=distances,
    )
    return read_request(path, request)


def _as_list(choice: str | Sequence[str | int]) -> list[str | int]:
    return [choice] if isinstance(choice, str | int) else list(choice)


def read_request(path: str | os.PathLike[str], request: Request) -> Data:
    if request.decimal not in (None, ".", ","):
        raise ValueError(f"The decimal mark is {request.decimal!r}. Use '.' or ','.")
    if not isinstance(request.header, bool | None) and not (
        isinstance(request.header, int) and request.header > 0
    ):
        raise ValueError(
            f"The header's line is {request.header!r}, but lines count from 1. For no header, use "
            f"{request.spell('header', False)}."
        )
    name, notes = "Standard input" if path == "-" else os.fspath(path), list[str]()
    with Opened(path) as opened:
        with explained(name, "compressed data"):
            opened.unpack()
        with explained(name, "zip" if opened.begins(b"PK") else "HDF5"):
            found = recognise(opened, request)
        with explained(name, found.name), np.errstate(invalid="ignore"):  # inf - inf
            found.check_options(request)
            data = found.code.read(opened, request, notes)
            if (request.bin is not None or request.during is not None) and data.kind is None:
                raise ValueError(
                    f"{request.spell('during' if request.bin is None else 'bin')} does not apply, "
                    "since this is not a recording or a table of units and spike times."
                )
            if request.min_likelihood is not None and data.kind != "poses":
                raise ValueError(
                    f"{request.spell('min_likelihood')} does not apply, since these are no poses."
                )
    check_errors_were_read(data, request)
    note_if_transposed(data, len(data), request, notes)
    data = mark_missing(data, request, notes)
    return replace(data, notes=tuple(notes))


@contextmanager
def explained(name: str, kind: str) -> Iterator[None]:
    """Name the file in every failure to read it."""
    try:
        yield
    except ImportError:
        raise
    except MemoryError:
        raise ValueError(f"{name}: It does not fit in memory. Save a part of it.") from None
    except Exception as error:
        if _is_ours(error):
            raise ValueError(f"{name}: {error}") from error.__cause__
        if isinstance(error, NotImplementedError | FileNotFoundError) or _LACKING.search(
            str(error)
        ):
            raise ValueError(f"{name}: It cannot be read as {kind} here ({error}).") from error
        raise ValueError(
            f"{name}: It cannot be read as {kind}, and may be damaged or truncated ({error})."
        ) from error


def _is_ours(error: Exception) -> bool:
    """Whether a `raise` in Toral made it. A damaged file may make any other line fail."""
    trace = error.__traceback__
    while trace is not None and trace.tb_next is not None:
        trace = trace.tb_next
    if trace is None or type(error) is not ValueError:
        return False
    frame = trace.tb_frame
    is_raised = dis.opname[frame.f_code.co_code[trace.tb_lasti]] == "RAISE_VARARGS"
    return is_raised and str(frame.f_globals.get("__name__")).startswith("toral.")
