"""Columns that have types, as in a record array."""

import numpy as np

from toral.files.tables.table import Table


def record_table(records: np.ndarray) -> Table:
    names, columns = [], []
    for name in records.dtype.names or ():
        block = records.ravel()[name].reshape(records.size, -1)
        names += [name] if block.shape[1] == 1 else [f"{name}[{j}]" for j in range(block.shape[1])]
        columns += [plain_column(part) for part in block.T]
    return Table(names, columns)


def plain_column(values: np.ndarray) -> np.ndarray:
    """Real numbers and dates as they are, and anything else as text."""
    if values.dtype.kind in "iufmM":
        return values.astype(values.dtype.newbyteorder("="), copy=False)
    cells = [c.decode(errors="replace") if isinstance(c, bytes) else c for c in values.tolist()]
    return np.array(["" if cell is None or cell != cell else str(cell) for cell in cells], object)
