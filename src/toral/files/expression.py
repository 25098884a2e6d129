"""Cells by genes, with the cells' names and labels, whichever format held them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from toral.recording.arrays import from_matrix
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.runtime.wording import counted, listed, option, quoted

_GENES = "Gene Expression"  # as Cell Ranger calls them


def from_cells(
    matrix: Any,
    genes: Sequence[str] | None,
    cells: np.ndarray | None,
    request: Request,
    labels: dict[str, np.ndarray] | None = None,
) -> Recording:
    """The `cells`' names are carried, and their further `labels` on request."""
    carried = {} if cells is None else {"cell": cells}
    return from_matrix(
        matrix, genes, request, kind="expression", carried=carried, annotations=labels or {}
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
        f"use {option('columns=...')}."
    )
    return replace(request, columns=genes)
