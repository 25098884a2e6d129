"""Kernels compile once for an install, wherever it lies and whatever the input."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from known_angles import torus
from numba.core.dispatcher import Dispatcher
from numba.core.types import unliteral
from scipy.spatial.distance import cdist

import toral
from toral.runtime import kernels

IMPORT = "from toral.runtime.kernels import kernel"
MODULE = """
from toral.runtime.kernels import kernel, announcing_compilation

@kernel
def double(x):
    return 2 * x

with announcing_compilation(lambda: print("compiling")):
    print(double(21))
"""
FIT = """
import numpy as np, toral
from toral.runtime.kernels import announcing_compilation

t = np.arange(50.0)
with announcing_compilation(lambda: print("compiling")):
    print(toral.SparseToroidalCoordinates().fit_transform(np.c_[np.cos(t), np.sin(t)]).size)
"""


def run(*arguments, env=None):
    return subprocess.check_output([sys.executable, *arguments], env=env, text=True).split()


def test_a_later_process_compiles_nothing():
    toral.SparseToroidalCoordinates().fit_transform(torus(100)[0])
    assert run("-c", FIT) == ["50"]


@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's cache folders")
@pytest.mark.parametrize("blocked", [[], ["__pycache__"], ["__pycache__", "home"]])
def test_the_cache_finds_a_place_when_the_install_is_read_only(tmp_path, blocked):
    script = tmp_path / "module.py"
    script.write_text(MODULE)
    for name in blocked:
        (tmp_path / name).touch()  # a file in a folder's place stops even the superuser
    env = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    env |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    assert run(script, env=env) == ["compiling", "42"]
    assert run(script, env=env) == ["42"]


def test_a_kernel_is_compiled_again_when_another_file_changes_what_it_uses(tmp_path):
    def write(factor, body):
        callee = f"@kernel\ndef offset(x):\n    return {body}\n"
        (tmp_path / "other.py").write_text(f"{IMPORT}\nFACTOR = {factor}\n{callee}")

    script = tmp_path / "module.py"
    source = MODULE.replace("2 * x", "offset(FACTOR * x)")
    script.write_text(f"from other import FACTOR, offset\n{source}")
    write(2, "x")
    assert run("-B", script) == ["compiling", "42"]
    assert run("-B", script) == ["42"]
    write(3, "x")
    assert run("-B", script) == ["compiling", "63"]
    write(3, "x + 1")
    assert run("-B", script) == ["compiling", "64"]


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_a_cache_folder_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(kernels.tempfile, "gettempdir", lambda: str(tmp_path))
    Path(kernels._private_folder()).chmod(0o777)
    assert kernels._private_folder() is None


@pytest.mark.filterwarnings("ignore::toral.ToralWarning")
def test_no_form_of_input_compiles_a_kernel_again():
    forms = [
        np.asarray, np.asfortranarray, kernels.read_only, np.float32,
        lambda X: (X * 40).astype(np.int16), lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    ]  # fmt: skip
    points = torus(150, 2)[0]
    inputs = [
        (points, "euclidean"), (np.tile(points, 80), "euclidean"), (points, "cityblock"),
        (cdist(points, points), "precomputed"),
    ]  # fmt: skip
    for form in forms:
        toral.persistent_cohomology(form(inputs[-1][0]))
        for X, metric in inputs:
            for k, product in [(1, "uniform"), (2, "dirichlet"), (2, "density")]:
                model = toral.SparseToroidalCoordinates(k, metric=metric, inner_product=product)
                model.fit(form(X)).transform(form(X)[:1])
    # As after loading from a read-only memory map, or with a whole number as the scale.
    model = toral.SparseToroidalCoordinates(scale=2, metric="cityblock").fit(points)
    model._state.atlas.phases.flags.writeable = model._state.atlas.windings.flags.writeable = False
    model.transform(points)
    toral.SparseToroidalCoordinates(scale=np.float32(1)).fit_transform(points)
    used = {
        value
        for name, module in list(sys.modules.items())
        if name.startswith(("toral.geometry", "toral.cohomology"))
        for value in vars(module).values()
        if isinstance(value, Dispatcher)
    }
    assert len(used) > 10
    # While compiling a caller, Numba also tries a callee on the literal 0 that starts a variable.
    kinds = {k.__name__: {tuple(map(unliteral, s)) for s in k.signatures} for k in used}
    assert not {name: found for name, found in kinds.items() if len(found) > 1}


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the size of files")
def test_a_cache_that_cannot_be_written_costs_only_a_compilation(tmp_path):
    script, env = tmp_path / "module.py", os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    script.write_text(MODULE)
    assert run(script, env=env) == ["compiling", "42"]
    # There is room for the index but not for the code, so the older code is still there.
    script.write_text(MODULE.replace("2 * x", "x + x + x"))
    full = "import resource as r, runpy, sys; r.setrlimit(r.RLIMIT_FSIZE, (3000, 3000)); "
    assert run("-c", full + "runpy.run_path(sys.argv[1])", script, env=env) == ["compiling", "63"]
    assert run(script, env=env) == ["compiling", "63"]
