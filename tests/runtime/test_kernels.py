"""Kernels compile once for an install, wherever it lies and whatever the input."""

import ast
import os
import shutil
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


@pytest.fixture
def install(tmp_path):
    """A copy of the package's code for kernels, and a way to run a module in it."""
    package = tmp_path / "toral"
    (package / "runtime").mkdir(parents=True)
    shutil.copy(kernels.__file__, package / "runtime")
    (package / "__init__.py").touch()
    (package / "module.py").write_text(MODULE)
    env = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    env |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path), "PYTHONPATH": str(tmp_path)}
    return package, lambda first="": run("-BP", "-c", f"{first}\nimport toral.module", env=env)


@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's cache folders")
@pytest.mark.parametrize("blocked", [["__pycache__"], ["__pycache__", "../home"]])
def test_the_cache_finds_a_place_when_the_install_is_read_only(install, blocked):
    package, run_module = install
    for name in blocked:
        (package / name).touch()  # a file in a folder's place stops even the superuser
    assert run_module() == ["compiling", "42"]
    assert run_module() == ["42"]


def test_a_kernel_is_compiled_again_when_an_upgrade_changes_only_its_callee(install):
    package, run_module = install
    source = MODULE.replace("2 * x", "offset(2 * x)")
    (package / "module.py").write_text(f"from toral.other import offset\n{source}")
    for offset in (0, 1):
        callee = f"@kernel\ndef offset(x):\n    return x + {offset}\n"
        (package / "other.py").write_text(f"from toral.runtime.kernels import kernel\n{callee}")
        assert run_module() == ["compiling", str(42 + offset)]
    assert len(list(package.glob("__pycache__/kernels-*"))) == 1


def test_kernels_use_nothing_from_a_file_whose_changes_go_unnoticed():
    sources, root, used = kernels.kernel_sources(), Path(toral.__file__).parents[1], set()
    for tree in map(ast.parse, (text for text in sources.values() if b"@kernel" in text)):
        imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
        homes = {a.asname or a.name: node.module for node in imports for a in node.names}
        for node in tree.body:
            is_compiled = isinstance(node, ast.FunctionDef) and node.decorator_list
            if is_compiled or isinstance(node, ast.Assign | ast.AnnAssign):
                used |= {homes.get(n.id, "") for n in ast.walk(node) if isinstance(n, ast.Name)}
    files = {root / f"{home.replace('.', '/')}.py" for home in used if home.startswith("toral")}
    assert len(files) > 2
    assert files <= set(sources)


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
def test_a_cache_that_cannot_be_written_costs_only_a_compilation(install):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"
    assert install[1](full) == ["compiling", "42"]
