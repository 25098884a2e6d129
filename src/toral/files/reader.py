"""The one reader: recognise a file by its contents, and hand it to the right library."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import traceback
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from toral.files import arrays, frames, stores
from toral.files.data import Data, Request
from toral.files.limits import check_expansion
from toral.files.missing import mark_missing
from toral.files.tables.rows import read_rows
from toral.files.tables.sheets import sheet_rows
from toral.files.tables.text import text_rows
from toral.files.tables.typed import read_parquet
from toral.runtime.memory import check_memory

_SIGNATURES = {
    ".npy": rb"\x93NUMPY",
    "HDF5": rb"\x89HDF\r\n|MATLAB 7\.3|(?s:.{512}|.{1024}|.{2048})\x89HDF\r\n",
    "MATLAB": rb"MATLAB 5\.0 MAT|(?s:.{124})(\x00\x01IM|\x01\x00MI)",
    "Parquet": rb"PAR1[\x00-\x1f]",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "Excel": rb"\xd0\xcf\x11\xe0",
    "TIFF": rb"II[*+]\x00|MM\x00[*+]",
    "video": rb"(?s:\x00...)(ftyp|moov|mdat|wide)|\x1aE\xdf\xa3|RIFF(?s:....)AVI |GIF8[79]a"
    rb"|OggS\x00|FLV\x01|\x00\x00\x01\xba|0&\xb2u|YUV4MPEG2 ",
    "image": rb"\x89PNG|\xff\xd8\xff",
    "pickle": rb"\x80[\x02-\x05]",
}
_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_BINARY_SUFFIXES = {".npy", ".npz", ".h5", ".hdf5", ".parquet", ".xlsx", ".tif", ".tiff", ".mp4"}
_APPLIES_TO = {
    "array": {".npz", "MATLAB", "HDF5", "Zarr"},
    "sheet": {"Excel"},
    "header": {"text", "Excel"},
    "decimal": {"text", "Excel"},
    "delimiter": {"text"},
    "encoding": {"text"},
}
_READERS: dict[str, Callable[[BinaryIO, Request, list[str]], Data]] = {
    "text": partial(read_rows, text_rows),
    "Excel": partial(read_rows, sheet_rows),
    "Parquet": read_parquet,
    ".npy": arrays.read_npy,
    ".npz": arrays.read_npz,
    "MATLAB": arrays.read_mat,
    "HDF5": arrays.read_hdf5,
    "TIFF": frames.read_tiff,
    "video": frames.read_video,
}
_FOLDER_READERS: dict[str, Callable[[Path, Request, list[str]], Data]] = {
    "images": frames.read_folder,
    "Zarr": stores.read_zarr,
    "Parquet": stores.read_parquet_folder,
}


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
) -> Data:
    """Read a table, an array, or a sequence of images as points, one a row.

    Parameters
    ----------
    path : path
        A text table (also compressed), a workbook, a Parquet, .npy, .npz, .mat or HDF5 file, a
        Zarr store, a multi-page TIFF, a video, a folder of images or of Parquet files, or "-" for
        standard input.
    array : str, optional
        Which array of a .npz, .mat or HDF5 file, or of a Zarr store.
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

    Returns
    -------
    Data
        With `points` of shape (n_samples, n_features), `missing`, `feature_names`, `carried`,
        `time_columns`, `frame_shape`, and `notes`, which say what was skipped or assumed.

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
        transpose=transpose,
        header=header,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        missing_value=missing_value,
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
    if path != "-" and os.path.isdir(path):
        kind = stores.folder_kind(Path(path))
        with explained(name, kind):
            check_options(kind, request)
            data = _FOLDER_READERS[kind](Path(path), request, notes)
    else:
        with ExitStack() as stack:
            file = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
            with explained(name, "compressed data"):
                file = _unpacked(file if path != "-" and file.seekable() else _in_memory(file))
            with explained(name, "zip"):
                kind = _recognise(file, Path(path).suffix.lower())
            with explained(name, kind):
                check_options(kind, request)
                data = _READERS[kind](file, request, notes)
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
        raise ValueError(
            f"{name}: It cannot be read as {kind}, and may be damaged or truncated ({error})."
        ) from error


def _is_ours(error: Exception) -> bool:
    """Each library has its own exceptions for a damaged file. Ours are whole sentences."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    raised_here = frame.f_globals.get("__name__", "").startswith("toral.")
    return raised_here and type(error) is ValueError and not str(error)[:1].islower()


def _in_memory(stream: BinaryIO, packed: int | None = None) -> BinaryIO:
    copy = io.BytesIO()
    while chunk := stream.read(2**24):
        copy.write(chunk)
        if packed is not None:
            check_expansion(packed, copy.tell())
        check_memory(copy.tell(), "The input", "Save it as a file without compression.")
    copy.seek(0)
    return copy


def _unpacked(file: BinaryIO) -> BinaryIO:
    start, size = file.read(16), file.seek(0, 2)
    file.seek(0)
    for signature, open_compressed in _COMPRESSED.items():
        if re.match(signature, start):
            with open_compressed(file) as stream:
                return _in_memory(stream, size)
    return file


def kind_by_signature(start: bytes) -> str:
    return next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, start)), "text")


def _recognise(file: BinaryIO, suffix: str) -> str:
    start = file.read(4096)
    if not start:
        raise ValueError("The file is empty.")
    kind = kind_by_signature(start)
    if kind == "zip":
        with zipfile.ZipFile(file) as archive:
            members = archive.namelist()
        if "manifest.json" in members:
            raise ValueError("This is a model, where data was expected.")
        kind = "Excel" if "[Content_Types].xml" in members else ".npz"
        if kind == ".npz" and not any(member.endswith(".npy") for member in members):
            raise ValueError("This archive is neither .npz nor .xlsx. Unpack it first.")
    file.seek(0)
    if kind == "image":
        raise ValueError(frames.ONE_IMAGE)
    if kind == "pickle":
        raise ValueError("This is a pickle, which Toral never loads. Save the data as .npy.")
    if kind == "text" and suffix == ".mat" and b"\0" in start[:4]:
        return "MATLAB"  # Version 4 has no signature.
    if kind == "text" and suffix in _BINARY_SUFFIXES:
        raise ValueError(f"The contents are not those of a {suffix} file. Rename it if it is text.")
    return kind


def check_options(kind: str, request: Request) -> None:
    ignored = [o for o, kinds in _APPLIES_TO.items() if kind not in kinds]
    ignored = [option for option in ignored if getattr(request, option) is not None]
    if request.transpose and kind in ("images", "TIFF", "video"):
        ignored.append("transpose")
    if ignored:
        raise ValueError(f"{request.spell(ignored[0])} does not apply to {kind}. Leave it out.")
