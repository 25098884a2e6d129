"""Matrix Market, alone or with the lists of cells and genes that Cell Ranger writes beside it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.io import mminfo, mmread

from toral.files.arrays import from_array
from toral.files.data import Data, Request
from toral.files.limits import check_array
from toral.files.matrices import from_matrix
from toral.files.opened import Opened
from toral.runtime.wording import quoted


def companions(path: Path) -> list[Path]:
    """The matrix, the barcodes and the genes, as far as they exist."""
    folder, prefix = (
        (path, "") if path.is_dir() else (path.parent, path.name.partition("matrix.mtx")[0])
    )
    found = []
    for names in (["matrix.mtx"], ["barcodes.tsv"], ["features.tsv", "genes.tsv"]):
        paths = (folder / f"{prefix}{name}{packed}" for name in names for packed in ("", ".gz"))
        found += [path for path in paths if path.is_file()][:1]
    return found


def read(opened: Opened, request: Request, notes: list[str]) -> Data:
    beside = companions(opened.path)
    if opened.is_folder:
        opened = opened.enter_context(Opened(beside[0]))
        opened.unpack()
    path = opened.on_disk(text=True)  # Given an open file, SciPy's parser can outlive it and abort.
    rows, columns, entries, *_ = mminfo(path)
    check_array((entries,), 40, "The matrix")
    if entries > opened.size:
        raise ValueError(f"The file is truncated: it declares {entries:,} values. Copy it again.")
    matrix = mmread(path)
    if len(beside) == 3 and not request.distances:
        cells, genes = _lines(beside[1]), _lines(beside[2])
        if (len(genes), len(cells)) == (rows, columns):
            notes.append(
                f"The columns are the cells of {quoted(beside[1].name)}, and are read as rows."
            )
            data = from_matrix(matrix.T, [gene[:2][-1] for gene in genes], request)
            barcodes = np.array([cell[0] for cell in cells], object)
            return replace(data, carried={"cell": barcodes, **data.carried}, kind="expression")
    return replace(from_array(matrix, request, notes), kind="expression")


def _lines(path: Path) -> list[list[str]]:
    with Opened(path) as opened:
        opened.unpack()
        return [
            line.split("\t") for line in opened.file.read().decode(errors="replace").splitlines()
        ]
