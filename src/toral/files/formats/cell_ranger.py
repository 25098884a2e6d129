"""Cell Ranger's HDF5: a sparse matrix of genes by cells, which are read as rows."""

from scipy.sparse import csr_array

from toral.files.clues import count_matrices
from toral.files.expression import from_cells, only_genes
from toral.files.formats import hdf5
from toral.files.formats.hdf5 import values_of
from toral.files.opened import Opened
from toral.recording.arrays import choose_array, from_array
from toral.recording.cells import plain_column
from toral.recording.recording import Recording
from toral.recording.request import Request


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    groups = count_matrices(opened)
    if (request.array or "").strip("/") not in ("", *groups):
        return hdf5.read(opened, request, notes)
    shapes = {name: tuple(values_of(group["shape"]).tolist()) for name, group in groups.items()}
    group = groups[name := choose_array(shapes, request)]
    parts = tuple(values_of(group[part]) for part in ("data", "indices", "indptr"))
    shape = shapes[name][::-1]
    if request.transpose:
        return from_array(csr_array(parts, shape), request, notes)
    genes = group.get("features/name", group.get("gene_names"))
    names = None if genes is None else plain_column(values_of(genes)).tolist()
    if (kinds := group.get("features/feature_type")) is not None:
        request = only_genes(plain_column(values_of(kinds)).tolist(), request, notes)
    cells = plain_column(values_of(group["barcodes"]))
    return from_cells(csr_array(parts, shape), names, cells, request)
