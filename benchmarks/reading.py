"""Reading a table, beside Arrow and pandas; and a small fit as a whole process, beside its imports.

make bench ARGS="csv_table small_fit"
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from timeit import timeit
from typing import Any

import numpy as np
from sections import Table

MEGABYTES = 150
IMPORTS = "import sklearn.decomposition, pandas"


def csv_table(run: Any) -> Table:
    """`toral.read` against Arrow's bare `read_csv`, on what `to_csv` writes, in the page cache.

    Toral's values must agree to the last bit. pandas is at its defaults, which do not keep that.
    The three take turns.
    """
    import pandas as pd
    from pyarrow.csv import read_csv

    import toral

    yield ["table", "size", "Toral", "pyarrow", "ratio", "pandas", "agree"]
    rng = np.random.default_rng(0)
    cases = {"10 columns": 10, "a date, a label and 10 columns": 10, "1,000 columns": 1000}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for case, width in cases.items():
            X = rng.normal(size=(run.size(MEGABYTES * 10**6) // (20 * width), width))
            table = pd.DataFrame(X).add_prefix("x")
            if "date" in case:
                table.insert(0, "time", pd.date_range("2020", periods=len(X), freq="s"))
                table.insert(1, "label", rng.choice(["rest", "run"], len(X)))
            table.to_csv(path, index=False)
            readers = [partial(read, path) for read in (toral.read, read_csv, pd.read_csv)]
            ours, arrow, theirs = _in_turns(readers, run)
            agree = run.check(np.array_equal(toral.read(path).points, X), f"CSV of {case}")
            size = f"{path.stat().st_size / 1e6:.0f} MB"
            cells = f"{ours:.2f} s", f"{arrow:.2f} s", f"{ours / arrow:.2f}×", f"{theirs:.2f} s"
            yield [case, size, *cells, agree]


def small_fit(run: Any) -> Table:
    """`toral fit` on a CSV of 2,000 rows, against a process that imports scikit-learn and pandas.

    The two take turns.
    """
    from toral import datasets

    yield ["`toral fit`", f"`{IMPORTS}`", "ratio"]
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "ring.csv"), datasets.circle(2000)[0], delimiter=",")

        commands = ["-m", "toral", "fit", "ring.csv", "-q"], ["-c", IMPORTS]
        start = partial(subprocess.check_output, cwd=folder)
        ours, theirs = _in_turns([partial(start, [sys.executable, *c]) for c in commands], run)
    yield [f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.2f}×"]


def _in_turns(calls: list[Any], run: Any) -> list[float]:
    """The median seconds of each, after a first round that fills the caches."""
    rounds = [[timeit(call, number=1) for call in calls] for _ in range(3 if run.quick else 10)]
    return np.median(rounds[1:], axis=0).tolist()
