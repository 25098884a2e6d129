"""From points on disk to angles on disk, beside `transform` in memory.

    make bench ARGS="streaming"

It needs 2.3 GB in the temporary folder, and 3 GB of memory for the side that does not stream.
"""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from isolation import timed
from sections import Table

WIDTH, NOISE = 20, 0.05
SCORED_ROWS = 200_000
SAME_RADIANS = 1e-9
AS_ACCURATE_DEGREES = 0.5
COMMAND = """
import atexit, sys, toral.cli
sys.path.append(sys.argv.pop(1))
from isolation import peak_bytes
atexit.register(lambda: print(peak_bytes()))
toral.cli.main()
"""


def streaming(run: Any) -> Table:
    """A flat 2-torus in float32, from a .npy file in the page cache, with the automatic estimator.

    Commands run once each, and their times include starting Python and any workers. The rate is
    relative to `transform` in memory on all cores. With workers, the peak is the command's alone.
    """
    import toral

    n = run.size(20_000_000)
    yield [f"{n:,} × {WIDTH}", "time", "rows a second", "rate", "peak", "from truth", "agree"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        step = max(n // SCORED_ROWS, 1)
        true = _write_torus(folder / "X.npy", n)[::step].copy()
        X = np.load(folder / "X.npy")
        toral.save(model := toral.ToroidalCoordinates().fit(X), folder / "model.toral")
        expected = model.transform(X[::step])
        usual = timed(partial(model.transform, X))
        alone = timed(partial(model.set_params(n_jobs=1).transform, X))
        del X

        def error(angles: np.ndarray) -> float:
            if angles.shape != true.shape:
                return np.inf
            return float(toral.datasets.error_in_degrees(angles, true).max())

        def row(case: str, seconds: float, peak: str, angles: np.ndarray, agree: str) -> list[str]:
            speed = f"{seconds:.3g} s", f"{n / seconds:,.0f}", f"{usual / seconds:.2f}×"
            return [case, *speed, peak, f"{error(angles):.2f}°", agree]

        yield row("`transform` in memory", usual, "", expected, "")
        yield row("the same on one thread", alone, "", expected, "")
        for verb in ("transform", "fit"):
            for flags in ("", "--jobs 1", "--workers 1", "--workers 2"):
                case = f"`toral {verb} {flags}".strip() + "`"
                given = "model.toral X.npy" if verb == "transform" else "X.npy"
                seconds, peak = _command(f"{verb} {given} -o angles.npy -q {flags}", folder)
                angles = np.load(folder / "angles.npy")[::step].copy()
                if verb == "fit":
                    agree = error(angles) < error(expected) + AS_ACCURATE_DEGREES
                else:
                    agree = np.abs(np.angle(np.exp(1j * (angles - expected)))).max() < SAME_RADIANS
                yield row(case, seconds, f"{peak / 1e6:,.0f} MB", angles, run.check(agree, case))


def _write_torus(path: Path, n: int) -> np.ndarray:
    """Returns the true angles."""
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(WIDTH, 4)))[0].T
    true = rng.uniform(0, 2 * np.pi, (n, 2))
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (n, WIDTH)}
        np.lib.format.write_array_header_1_0(file, header)
        for angles in np.array_split(true, 100):
            points = np.c_[np.cos(angles), np.sin(angles)] @ axes
            (points + rng.normal(0, NOISE, points.shape)).astype("<f4").tofile(file)
    return true


def _command(line: str, folder: Path) -> tuple[float, int]:
    """The seconds that a command takes, and its peak memory in bytes."""
    arguments = [sys.executable, "-c", COMMAND, str(Path(__file__).resolve().parent), *line.split()]
    start = time.perf_counter()
    peak = subprocess.check_output(arguments, cwd=folder)
    return time.perf_counter() - start, int(peak)
