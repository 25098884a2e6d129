"""Matrix Market, alone or with the lists of cells and genes that lie beside it."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.io import mminfo, mmread

from toral.errors import InputError
from toral.files.expression import from_cells, only_genes
from toral.files.opened import Opened
from toral.recording.arrays import from_array
from toral.recording.limits import check_array
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.runtime.wording import listed, option, quoted

# As Cell Ranger, STARsolo, kallisto, Parse, the Expression Atlas and people name the lists.
_CELLS = r"(barcodes|cells|cell_(metadata|names))\.(tsv|txt|csv)|mtx_cols"
_GENES = r"((all_)?genes|features|gene_names)\.(tsv|txt|csv)|mtx_rows"

Entries = list[list[str]]


def companions(path: Path) -> list[Path]:
    """The matrix, and the lists of cells and of genes as far as they exist."""
    if path.is_dir():
        path = next(p for p in (path / "matrix.mtx", path / "matrix.mtx.gz") if p.is_file())
    return [path, *filter(None, (_list_beside(path, names) for names in (_CELLS, _GENES)))]


def _list_beside(matrix: Path, names: str) -> Path | None:
    """Of those whose prefix is the matrix's too, as in GSM1_genes.tsv, that with the longest."""
    found = []
    for path in sorted(matrix.parent.iterdir()):
        match = re.fullmatch(rf"(|.*?[-_.])({names})(\.gz)?", path.name, re.IGNORECASE)
        if match and matrix.name.startswith(match[1][:-1]) and path.is_file():
            is_whole = not matrix.name[len(match[1]) - 1 :][:1].isalnum() or not match[1]
            found += [(len(match[1]), path)] if is_whole else []
    return max(found, key=lambda pair: pair[0], default=(0, None))[1]


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    if opened.is_folder:
        opened = opened.enter_context(Opened(companions(opened.path)[0]))
        opened.unpack()
    path = opened.on_disk(text=True)  # Given an open file, SciPy's parser can outlive it and abort.
    rows, columns, entries, *_ = mminfo(path)
    check_array((entries,), 40, "The matrix")
    if entries > opened.size:
        raise InputError(f"The file is truncated: it declares {entries:,} values. Copy it again.")
    matrix, is_named = mmread(path), opened.path.is_file() and not request.distances
    paths = [_list_beside(opened.path, names) if is_named else None for names in (_CELLS, _GENES)]
    lists = [None if beside is None else _entries(beside) for beside in paths]
    shown = listed([quoted(beside.name) for beside in paths if beside])
    # The usual way round comes first, since a square matrix fits both.
    for n_cells, n_genes in ((columns, rows), (rows, columns)) if any(lists) else ():
        cells, genes = _of_length(lists[0], n_cells), _of_length(lists[1], n_genes)
        if (cells is None, genes is None) == (lists[0] is None, lists[1] is None):
            axis = "columns, which are read as rows" if n_cells == columns else "rows"
            notes.append(f"By {shown}, the cells are the matrix's {axis}.")
            return _named(matrix.T if n_cells == columns else matrix, cells, genes, request, notes)
    if not (request.transpose or request.distances):
        lengths = " and ".join(f"{len(entries):,}" for entries in lists if entries is not None)
        cause = f"The {lengths} lines of {shown} do not fit" if shown else "No list of cells names"
        notes.append(
            f"{cause} the matrix of {rows:,} × {columns:,}, so its rows are taken as the cells. If "
            f"they are genes, use {option('transpose', True)}."
        )
    return replace(from_array(matrix, request, notes), kind="expression")


def _named(
    matrix: object, cells: Entries | None, genes: Entries | None, request: Request, notes: list[str]
) -> Recording:
    """A gene's line has its id, and perhaps its name and its kind."""
    return from_cells(
        matrix,
        None if genes is None else [gene[:2][-1] for gene in genes],
        None if cells is None else np.array([cell[0] for cell in cells], object),
        only_genes([gene[:3][-1] for gene in genes or ()], request, notes),
    )


def _of_length(entries: Entries | None, length: int) -> Entries | None:
    """Without a header, if it has one line too many."""
    return entries[-length:] if entries and len(entries) - length in (0, 1) else None


def _entries(path: Path) -> Entries:
    with Opened(path) as opened:
        opened.unpack()
        lines = opened.on_disk(text=True).read_text("utf-8", errors="replace").splitlines()
    rows = csv.reader(filter(str.strip, lines), delimiter="," if ".csv" in path.suffixes else "\t")
    entries = [[cell.strip() for cell in row] for row in rows]
    # R and pandas write the rows' numbers before the names.
    numbers = [row[0] for row in entries[1:] if len(row) > 1]
    is_numbered = any(numbers == list(map(str, range(k, k + len(entries) - 1))) for k in (0, 1))
    return [row[1:] or row for row in entries] if is_numbered and numbers else entries
