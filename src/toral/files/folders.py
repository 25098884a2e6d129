"""Which recordings some files and folders hold."""

import glob
import os
from collections.abc import Container, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from toral.files.catalogue import recognise
from toral.files.opened import TIFF_SUFFIXES, Opened, image_files, natural_order
from toral.runtime.extras import require


def recordings_in(
    names: Iterable[str], skipped: Container[Path], joins_parquet: bool
) -> tuple[list[Path], list[Path]]:
    """Their absolute paths; and those of the files that are only read with another, as a header is.

    A name may be a pattern. Folders are searched through, without the `skipped` resolved paths.
    """

    def expanded(path: Path, above: frozenset[Path]) -> Iterator[Path]:
        if (real := path.resolve()) in skipped or real in above:  # A link may lead back up.
            return
        if not path.is_dir() or _is_one_recording(path, joins_parquet):
            yield path
            return
        for inner in natural_order(p for p in path.iterdir() if not p.name.startswith((".", "~$"))):
            yield from expanded(inner, above | {real})

    given = (Path(os.path.abspath(path)) for name in names for path in _matches(name))
    paths = list(dict.fromkeys(found for path in given for found in expanded(path, frozenset())))
    parts: set[Path] = set()
    for path in paths:
        if path not in parts:
            parts.update(set(_companions(path)) - {path})
    return [p for p in paths if p not in parts], [p for p in paths if p in parts]


def _matches(name: str) -> list[Path]:
    """One that matches nothing is kept, and is reported as missing."""
    found = [] if os.path.lexists(name) else glob.glob(name, recursive=True)
    return natural_order(map(Path, found or [name]))


def _is_one_recording(folder: Path, joins_parquet: bool) -> bool:
    with Opened(folder) as opened:
        module = recognise(opened).module
    if module != "images":
        return module != "parquet" or joins_parquet
    images = image_files(folder)
    if 2 * len(images) <= sum(not path.name.startswith(".") for path in folder.iterdir()):
        return False
    if images[0].suffix.lower() not in TIFF_SUFFIXES:
        return True
    with suppress(Exception), require("tifffile", "images", "Reading").TiffFile(images[0]) as file:
        return not file.pages.is_multipage
    return False


def _companions(path: Path) -> list[Path]:
    if path.is_file():
        # What cannot be opened is the reader's to explain.
        with suppress(Exception), Opened(path) as opened:
            return list(recognise(opened).code.companions(path))
    return []
