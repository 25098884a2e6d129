"""Loom: genes by cells, with layers and attributes. The cells are read as rows."""

from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from toral.files.arrays import choose_array
from toral.files.data import Data, Request
from toral.files.expression import from_cells
from toral.files.formats import hdf5
from toral.files.limits import check_array, check_expansion, check_values
from toral.files.opened import Opened
from toral.files.tables.typed import plain_column
from toral.recording.libraries import matching_matrices
from toral.runtime.extras import require
from toral.runtime.memory import check_memory
from toral.runtime.threads import blocks
from toral.runtime.warning_scopes import ignoring_warnings
from toral.runtime.wording import listed, quoted

# The attributes that hold names, by the conventions of loompy, Scanpy, Seurat and others.
_GENES = ("Gene", "var_names", "gene_name", "gene_names", "GeneName", "Accession")
_CELLS = ("CellID", "obs_names", "cell_names", "cell_id", "Barcode")
_BLOCK_VALUES, _CHUNK_CELLS = 2**23, 64


def read(opened: Opened, request: Request, notes: list[str]) -> Data:
    root = opened.hdf5
    paths = ["matrix", *(f"layers/{name}" for name in root.get("layers", ()))]
    if not (matches := matching_matrices(paths, asked := request.array or "matrix")):
        if hdf5.is_array(root.get(asked)):
            return hdf5.read(opened, request, notes)
        matches = [choose_array({path: root[path].shape for path in paths}, request)]
    hdf5.check_dataset(stored := root[matches[0]])
    check_expansion(opened.size, check_values(stored.shape, "The matrix"))
    for group in ("row_attrs", "col_attrs"):
        hdf5.check_group(root[group])
    if request.array is None and len(paths) > 1:
        others = listed([quoted(path) for path in paths[1:]])
        notes.append(f"Read 'matrix'. With {request.spell('array')}, there is also {others}.")
    with ignoring_warnings():  # They concern the library's own code.
        loompy = require("loompy", "loom", "Reading Loom")
        loom = opened.enter_context(loompy.connect(opened.on_disk(), "r", validate=False))
    genes, cells = _names(loom.ra, _GENES), _names(loom.ca, _CELLS)
    columns = [name for name in loom.ca.keys() if root["col_attrs"][name].ndim == 1]  # noqa: SIM118
    return from_cells(
        _cells_by_genes(loom.layers[matches[0].partition("/")[2]]),
        None if genes is None else list(map(str, genes)),
        {} if cells is None else {"cell": cells},
        {name: partial(lambda key: plain_column(loom.ca[key]), name) for name in columns},
        request,
    )


def _names(attributes: Any, keys: tuple[str, ...]) -> np.ndarray | None:
    return next((plain_column(attributes[key]) for key in keys if key in attributes), None)


def _cells_by_genes(layer: Any) -> Any:
    """The file is dense, so it is made sparse a block of cells at a time."""
    n_genes, n_cells = layer.shape
    size = max(_BLOCK_VALUES // max(n_genes, 1) // _CHUNK_CELLS, 1) * _CHUNK_CELLS
    check_array((n_genes, min(size, n_cells)), 32, "A block of cells")
    parts, n_values = [], 0
    for cells in blocks(n_cells, size):
        parts.append(csr_array(layer[:, cells].T))
        n_values += parts[-1].nnz
        check_memory(24.0 * n_values, "The matrix", "Save a part of it.")
    return vstack(parts, "csr") if parts else np.zeros((0, n_genes))
