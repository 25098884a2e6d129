"""AnnData, in .h5ad or in Zarr: cells by genes, with layers, embeddings and columns of labels."""

import re
from typing import Any

from toral.files.formats import hdf5, zarr
from toral.files.opened import Opened
from toral.recording.arrays import choose_array, from_array
from toral.recording.libraries import from_annotated, matching_matrices
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.runtime.extras import require
from toral.runtime.wording import listed, option, quoted


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    container, asked = zarr if opened.is_folder else hdf5, (request.array or "X").strip("/")
    anndata = require("anndata", "h5ad", "Reading AnnData")
    root = stored = zarr.open_group(opened.path, "h5ad") if opened.is_folder else opened.hdf5
    # Before version 0.7, a file can only be read whole.
    if not opened.is_folder and hdf5.is_array(root["obs"]):
        hdf5.check_group(root)
        old = anndata.read_h5ad(opened.on_disk())
        root = {
            "X": old.X,
            "obs": old.obs,
            "var": old.var,
            "layers": old.layers,
            "obsm": old.obsm,
            "obsp": old.obsp,
        }
        root["raw"] = {} if old.raw is None else {"X": old.raw.X, "var": old.raw.var}
    items = {key: root.get(key) for key in ("X", "obs", "var")}
    for group in ("layers", "obsm", "obsp", "raw"):
        if hasattr(members := root.get(group), "keys"):
            items |= {f"{group}/{key}": members[key] for key in sorted(members.keys())}
    shapes = {
        name: shape
        for name, item in items.items()
        if not re.search("^obs$|^(raw/)?varm?$", name) and len(shape := _shape(item)) == 2
    }
    matches = matching_matrices(shapes, asked)
    if not matches and hdf5.is_array(stored.get(asked)):
        return container.read(opened, request, notes)
    name = matches[0] if len(matches) == 1 else choose_array(shapes, request)

    def load(key: str) -> Any:
        if root is not stored:
            return items[key]
        container.check_group(items[key])
        return anndata.io.read_elem(items[key])

    matrix, cells = load(name), load("obs")
    has_genes = not name.startswith("obs")
    genes = (
        load("raw/var" if name == "raw/X" else "var").index
        if has_genes
        else getattr(matrix, "columns", None)
    )
    if request.array is None and (others := [quoted(other) for other in shapes if other != name]):
        notes.append(
            f"Read {quoted(name)}. With {option('array=...')}, there is also {listed(others)}."
        )
    matrix = matrix.to_numpy() if hasattr(matrix, "to_numpy") else matrix
    if request.transpose:
        return from_array(matrix, request, notes)
    return from_annotated(name, matrix, genes, cells, request)


def _shape(item: Any) -> tuple[int, ...]:
    attributes = getattr(item, "attrs", {})
    if attributes.get("encoding-type") == "dataframe":
        index = item[attributes["_index"]]  # a group, if its names may be missing
        return (index if hasattr(index, "shape") else index["values"]).shape[0], len(
            attributes["column-order"]
        )
    return tuple(map(int, getattr(item, "shape", None) or attributes.get("shape", ())))
