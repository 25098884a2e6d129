"""Cells by genes, with the cells' names and labels, whichever format held them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from toral.files.data import Data, Request
from toral.files.matrices import from_matrix
from toral.files.tables.choice import choose_columns, split_choices
from toral.runtime.wording import counted, listed, quoted

_GENES = "Gene Expression"  # as Cell Ranger calls them

Labels = Mapping[str, Callable[[], np.ndarray]]  # columns about the cells, loaded on request


def from_cells(
    matrix: Any,
    genes: Sequence[str] | None,
    cells: Mapping[str, np.ndarray],
    labels: Labels,
    request: Request,
) -> Data:
    """`cells` are carried. Only what is not among the `labels` is sought among the genes."""
    headings, wanted = list(labels), split_choices(request.carry)
    carried, group = [str(choice) for choice in wanted if choice in headings], None
    if request.groups is not None and headings:
        group = headings[choose_columns([request.groups], headings, len(headings))[0]]
        carried, request = [*carried, group], replace(request, groups=None)
    data = from_matrix(
        matrix, genes, replace(request, carry=[c for c in wanted if c not in headings])
    )
    return replace(
        data,
        carried={**cells, **{name: labels[name]() for name in carried}, **data.carried},
        kind="expression",
        group_column=group or data.group_column,
    )


def only_genes(kinds: Sequence[str], request: Request, notes: list[str]) -> Request:
    """Antibody tags, guides and peaks are counted on scales of their own, so they are left out."""
    genes = [j for j, kind in enumerate(kinds) if kind == _GENES]
    is_chosen = request.columns is not None or request.fitted_names is not None
    if is_chosen or len(genes) in (0, len(kinds)):
        return request
    others = [quoted(kind) for kind in dict.fromkeys(kinds) if kind != _GENES]
    notes.append(
        f"Left out {counted(len(kinds) - len(genes), 'feature')} of {listed(others)}. To choose, "
        f"use {request.spell('columns')}."
    )
    return replace(request, columns=genes)
