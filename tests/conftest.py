import gc
import io
import os
import shlex
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

from toral.cli.app import run

# The same examples in every run, and no time limit: a first call may compile.
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")

os.environ["MPLBACKEND"] = "agg"


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes(specs):
    """The workers share out the cores, so a test that needs threads must ask for them by n_jobs."""
    os.environ.setdefault("OMP_NUM_THREADS", str(max(joblib.cpu_count() // len(specs), 1)))


def pytest_collection_finish():
    """Spare the garbage collector from walking through all the imported libraries again."""
    gc.freeze()


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def table(self):
        assert self.code == 0, self.err
        exact = dict.fromkeys(["angle_1", "angle_2"], lambda cell: float(cell or "nan"))
        return pd.read_csv(io.StringIO(self.out), converters=exact)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(line):
        return Outcome(run(shlex.split(line)), *capsys.readouterr())

    return call


@pytest.fixture
def ring(tmp_path):
    """The table that ring.csv holds: one turn of a noisy circle in 120 rows."""
    rng = np.random.default_rng(0)
    turn = np.linspace(0, 2 * np.pi, 120, endpoint=False)
    x, y = (np.c_[np.cos(turn), np.sin(turn)] + rng.normal(0, 0.02, (120, 2))).round(5).T
    labels = [f"s{i}" for i in range(120)]
    table = pd.DataFrame({"time": np.arange(120) / 4, "name": labels, "x": x, "y": y})
    table.to_csv(tmp_path / "ring.csv", index=False)
    return table
