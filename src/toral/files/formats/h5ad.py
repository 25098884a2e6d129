"""AnnData's .h5ad: cells by genes, with layers, embeddings and columns of labels."""

import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from toral.files.arrays import choose_array, from_array
from toral.files.data import Data, Request
from toral.files.formats import hdf5
from toral.files.matrices import from_matrix
from toral.files.opened import Opened
from toral.files.tables.choice import choose_columns, split_choices
from toral.files.tables.typed import plain_column
from toral.recording.libraries import matching_matrices
from toral.runtime.extras import require
from toral.runtime.wording import listed, quoted


def read(opened: Opened, request: Request, notes: list[str]) -> Data:
    root, asked = opened.hdf5, (request.array or "X").strip("/")
    with warnings.catch_warnings(action="ignore"):  # They concern the file's writer.
        anndata = require("anndata", "h5ad", "Reading .h5ad")
        if hdf5.is_array(root["obs"]):  # Before version 0.7, a file can only be read whole.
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
            items |= {f"{group}/{key}": item for key, item in (root.get(group) or {}).items()}
        shapes = {
            name: shape
            for name, item in items.items()
            if not re.search("^obs$|^(raw/)?varm?$", name) and len(shape := _shape(item)) == 2
        }
        matches = matching_matrices(shapes, asked)
        if not matches and hdf5.is_array(opened.hdf5.get(asked)):
            return hdf5.read(opened, request, notes)
        name = matches[0] if len(matches) == 1 else choose_array(shapes, request)

        def load(key: str) -> Any:
            if root is not opened.hdf5:
                return items[key]
            hdf5.check_group(items[key])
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
            f"Read {quoted(name)}. With {request.spell('array')}, there is also {listed(others)}."
        )
    matrix = matrix.to_numpy() if hasattr(matrix, "to_numpy") else matrix
    if request.transpose:
        return from_array(matrix, request, notes)
    if matrix.shape[0] != len(cells):
        raise ValueError(
            f"{quoted(name)} has {matrix.shape[0]:,} rows, but there are {len(cells):,} cells."
        )
    # Labels come from `obs`, and only what is not there is sought among the genes.
    headings = [str(heading) for heading in cells.columns]
    wanted = split_choices(request.carry)
    labels = [choice for choice in wanted if choice in headings]
    labelled = (
        None
        if request.groups is None
        else headings[choose_columns([request.groups], headings, len(headings))[0]]
    )
    plain = replace(
        request, carry=[choice for choice in wanted if choice not in labels], groups=None
    )
    data = from_matrix(matrix, None if genes is None else [str(gene) for gene in genes], plain)
    carried = {str(cells.index.name or "cell"): plain_column(cells.index.to_numpy(object))}
    for label in labels if labelled is None else [*labels, labelled]:
        carried[str(label)] = plain_column(np.asarray(cells[label]))
    return replace(
        data,
        carried=carried | data.carried,
        kind="expression" if has_genes else None,
        group_column=labelled,
    )


def _shape(item: Any) -> tuple[int, ...]:
    attributes = getattr(item, "attrs", {})
    if attributes.get("encoding-type") == "dataframe":
        return len(item[attributes["_index"]]), len(attributes["column-order"])
    return tuple(map(int, getattr(item, "shape", None) or attributes.get("shape", ())))
