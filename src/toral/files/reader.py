"""The one reader: recognise a file by its contents, and hand it to the right library."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from toral.errors import InputError
from toral.files.catalogue import Format, recognise
from toral.files.opened import Opened
from toral.recording.convert import finished
from toral.recording.data import Data
from toral.recording.limits import check_array, check_values, expands_too_far
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.recording.streamed import is_large, streamed
from toral.recording.tables.table import Table
from toral.runtime.wording import option, without_streaming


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
    topology: str | os.PathLike[str] | None = None,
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
        The number that stands for a missing value. By default, a usual code such as -999 does where
        it is far from a feature's other values; with NaN, none does.
    bin : float, default=0.04
        The seconds in which spikes are counted.
    during : str, optional
        A part of a recording: an epoch's name, or "START:STOP" in seconds.
    atoms : str, optional
        Atoms of a molecule: numbers from 1 ("1-9,12"), names ("C,O"), or a selection in the
        language of chemfiles ("not type H").
    topology : path, optional
        A PDB, GRO or XYZ file that names a trajectory's atoms. By default, one of the same name.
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
    options = {name: value for name, value in locals().items() if name != "path"}
    for name in ("columns", "carry", "errors"):
        if (choice := options[name]) is not None:
            options[name] = [choice] if isinstance(choice, str | int) else list(choice)
    options["transpose"] = bool(transpose)
    options["topology"] = topology and os.fspath(topology)
    notes: list[str] = []
    return Data(read_file(path, Request(**options), notes), notes)


def read_file(path: str | os.PathLike[str], request: Request, notes: list[str]) -> Recording:
    with _recognised(path, request) as (opened, found), np.errstate(invalid="ignore"):  # inf - inf
        return finished(found.code.read(opened, request, notes), request, notes)


def read_table(path: str | os.PathLike[str], request: Request, notes: list[str]) -> Table:
    """Its columns, before they are given roles."""
    with _recognised(path, request) as (opened, found):
        if not hasattr(found.code, "table"):
            raise InputError(f"It is {found.name}, and no table of text, Excel or Parquet.")
        return found.code.table(opened, request, notes)


@contextmanager
def _recognised(path: str | os.PathLike[str], request: Request) -> Iterator[tuple[Opened, Format]]:
    name = "Standard input" if path == "-" else os.fspath(path)
    with Opened(path) as opened:
        with _explained(name, "compressed data"):
            opened.unpack()
        with _explained(name, "zip" if opened.begins(b"PK") else "HDF5"):
            found = recognise(opened, request)
        with _explained(name, found.name):
            request.check_options(found.options, found.name)
            yield opened, found


def stream_file(name: str, request: Request, notes: list[str], *, insist: bool) -> Recording | None:
    """The file, if it is large and can be streamed. To `insist` is to stream it at any size."""
    source, kind = None, ""
    if name != "-" and not os.path.exists(name):
        return None  # The reader says so.
    # A pipe can be read only once.
    if name != "-" and (os.path.isfile(name) or os.path.isdir(name)):
        with Opened(name) as opened:
            with _explained(name, "zip" if opened.begins(b"PK") else "HDF5"):
                found = None if opened.is_packed else recognise(opened, request, insist)
            if found is not None and hasattr(found.code, "open_source"):
                with _explained(name, kind := found.name):
                    request.check_options(found.options, kind)
                    # Text must be read through to count its rows, so its size is judged first.
                    if insist or kind != "text" or is_large(found.code.count_values(opened)):
                        source = found.code.open_source(opened, request, notes)
    with _explained(name, kind):
        if source is None and insist:
            raise InputError(
                "Only an array in a plain .npy, HDF5, netCDF or Zarr file, or a Parquet or text "
                f"table without {option('transpose=True')}, can be streamed. {without_streaming()}"
            )
        if source is None or not (is_large(check_values(source.shape)) or insist or kind == "text"):
            return None
        if not insist and expands_too_far(*source.expansion()):
            return None  # A tiny file must not start hours of work. The reader may refuse it.
        check_array(source.shape[1:], 8, "A row")
        return streamed(source, name, request, notes, insist=insist)


@contextmanager
def _explained(name: str, kind: str) -> Iterator[None]:
    """Name the file in every failure to read it. A damaged one may make any line fail."""
    try:
        yield
    except ImportError:
        raise
    except MemoryError:
        raise InputError(f"{name}: It does not fit in memory. Save a part of it.") from None
    except InputError as error:
        raise type(error)(f"{name}: {error}") from error.__cause__
    except (NotImplementedError, FileNotFoundError, PermissionError) as error:
        raise InputError(f"{name}: It cannot be read as {kind} here ({error}).") from error
    except Exception as error:
        raise InputError(
            f"{name}: It cannot be read as {kind} ({error}). It may be damaged or truncated, or "
            "use something that the library lacks."
        ) from error
