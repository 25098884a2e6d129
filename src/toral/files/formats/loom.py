"""Loom: HDF5 arrays of genes by cells, and their attributes. The cells are read as rows."""

import html
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from toral.errors import InputError
from toral.files.expression import from_cells
from toral.files.formats import hdf5
from toral.files.opened import Opened
from toral.recording.arrays import choose_array
from toral.recording.cells import plain_column
from toral.recording.libraries import matching_matrices
from toral.recording.limits import check_array, check_expansion, check_values
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.runtime.memory import check_memory
from toral.runtime.threads import blocks
from toral.runtime.wording import listed, option, quoted

# The attributes that hold names, by the conventions of loompy, Scanpy, Seurat and others.
_GENES = ("Gene", "var_names", "gene_name", "gene_names", "GeneName", "Accession")
_CELLS = ("CellID", "obs_names", "cell_names", "cell_id", "Barcode")
_BLOCK_VALUES, _CHUNK_CELLS = 2**23, 64


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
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
        notes.append(f"Read 'matrix'. With {option('array=...')}, there is also {others}.")
    genes, cells = _names(root["row_attrs"], _GENES), _names(root["col_attrs"], _CELLS)
    for names, count in zip((genes, cells), stored.shape, strict=True):
        if names is not None and len(names) != count:
            raise InputError(f"There are {len(names):,} names for {count:,} genes or cells.")
    columns = {name: item for name, item in root["col_attrs"].items() if item.ndim == 1}
    return from_cells(
        _cells_by_genes(stored),
        None if genes is None else list(map(str, genes)),
        cells,
        request,
        {name: _attribute(item) for name, item in columns.items() if len(item) == stored.shape[1]},
    )


def _names(attributes: Any, keys: tuple[str, ...]) -> np.ndarray | None:
    return next((_attribute(attributes[key]) for key in keys if key in attributes), None)


def _attribute(item: Any) -> np.ndarray:
    """Loom escapes what is not ASCII as XML does."""
    values = plain_column(_widened(item[()]))
    return np.array(list(map(html.unescape, values)), object) if values.dtype == object else values


def _widened(values: np.ndarray) -> np.ndarray:
    """SciPy's sparse arrays hold neither half floats nor another machine's byte order."""
    native = values.dtype.newbyteorder("=")
    return values.astype(np.float32 if native == np.float16 else native, copy=False)


def _cells_by_genes(layer: Any) -> Any:
    """The file is dense, so it is made sparse a block of cells at a time."""
    n_genes, n_cells = layer.shape
    size = max(_BLOCK_VALUES // max(n_genes, 1) // _CHUNK_CELLS, 1) * _CHUNK_CELLS
    check_array((n_genes, min(size, n_cells)), 32, "A block of cells")
    parts, n_values = [], 0
    for cells in blocks(n_cells, size):
        parts.append(csr_array(_widened(layer[:, cells]).T))
        n_values += parts[-1].nnz
        check_memory(24.0 * n_values, "The matrix", "Save a part of it.")
    return vstack(parts, "csr") if parts else np.zeros((0, n_genes))
