"""Toral beside its peers, in one run. Prints Markdown, and exits 1 if any answers disagree.

    make bench ARGS="--data FOLDER dreimac engine"

Times are wall-clock medians after a warm-up. Each contender runs in a process of its own.
"""

import argparse
import os
import platform
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import version
from pathlib import Path

import contenders
import numpy as np
from beats_and_live import beats, live
from isolation import Measurement, UnfinishedError, measure, timed
from pace import automatic, chain, ensembles, long_series, series, trials
from periodograms import many_stars, star
from reading import csv_table, small_fit
from sections import Table, print_section
from streaming import streaming

AGREEING_DEGREES = 0.5  # between the two packages
RIGHT_DEGREES = 15  # from the truth; a mixture of angles is off by 90
FIRST_FIT = """
import numpy as np, toral
t = np.arange(200.0)
toral.SparseToroidalCoordinates().fit_transform(np.c_[np.cos(t), np.sin(t)])
"""


@dataclass
class Run:
    quick: bool
    data: Path | None
    timeout: float
    disagreements: list[str] = field(default_factory=list)

    @property
    def landmarks(self) -> int:
        return 300 if self.quick else 1000

    def size(self, full: int) -> int:
        return full // 10 if self.quick else full

    def check(self, agrees: bool, case: str) -> str:
        if not agrees:
            self.disagreements.append(case)
        return "yes" if agrees else "**no**"

    def angles(self, method: contenders.Angles, X: np.ndarray, k: int) -> Measurement:
        call = partial(method, k=k, landmarks=self.landmarks)
        return measure(call, X, partial(method, _torus(500, X.shape[1])[0], 1, 50), self.timeout)


def _torus(n: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """A noisy flat torus, or in fewer than four dimensions a circle."""
    from toral import datasets

    return datasets.torus(n, n_components=min(width // 2, 2), n_features=width)


def _error(found: np.ndarray, known: np.ndarray) -> float:
    from toral import datasets

    return float(datasets.error_in_degrees(found, known).max())


def _shape(X: np.ndarray) -> str:
    return f"{len(X):,} × {X.shape[1]:,}"


def _against_dreimac_cases(run: Run) -> Iterator[tuple[str, np.ndarray, int, np.ndarray | None]]:
    from dreimac import GeometryExamples

    from toral import datasets

    # The surface is a grid. A slight shake breaks its ties, so that both pick the same landmarks.
    X = GeometryExamples.genus_two_surface()
    yield "genus-two surface", X + np.random.default_rng(0).normal(0, 1e-4, X.shape), 4, None
    if run.data is None:
        X, true = datasets.bat_head_direction()
        yield "bat head direction (stand-in)", X, 3, true
    else:
        with np.load(run.data / "bat_head_direction.npz") as saved:
            yield "bat head direction", saved["points"], 3, saved["angles"]
    X, true = datasets.circle(run.size(10_000), noise=0.1)
    yield "noisy circle", X, 1, true
    X, true = _torus(run.size(100_000), 50)
    yield "flat 2-torus", X, 2, true


def dreimac(run: Run) -> Table:
    """Fit plus coordinates, against DREiMac. Degrees are the mean error of the worst angle.

    "Apart" leaves out the points in no ball, to which DREiMac gives one arbitrary angle.
    """
    from toral import SparseToroidalCoordinates

    yield [
        "data", "Toral", "DREiMac", "ratio", "peak: Toral", "DREiMac",
        "from truth: Toral", "DREiMac", "apart", "agree",
    ]  # fmt: skip
    ratios = []
    for name, X, k, true in _against_dreimac_cases(run):
        both = [run.angles(m, X, k) for m in (contenders.toral_angles, contenders.dreimac_angles)]
        ours, theirs = both
        ratios.append(theirs.seconds / ours.seconds)
        covered = SparseToroidalCoordinates(k, landmarks=run.landmarks).fit(X).covered(X)
        apart = _error(ours.result[covered], theirs.result[covered])
        yield [
            f"{name}, {_shape(X)}, k = {k}",
            *(f"{m.seconds:.3g} s" for m in both),
            f"{ratios[-1]:.0f}×",
            *(f"{m.peak:,.0f} MB" for m in both),
            *("" if true is None else f"{_error(m.result, true):.1f}°" for m in both),
            f"{apart:.2f}°",
            run.check(apart < AGREEING_DEGREES, name),
        ]
    yield ["geometric mean", "", "", f"{np.exp(np.log(ratios).mean()):.0f}×", *[""] * 6]


def engine(run: Run) -> Table:
    """Degree-1 persistence of a distance matrix. The peers use one thread and give no cocycles."""
    from scipy.spatial.distance import pdist, squareform

    yield ["data", "Toral", "on one thread", "RedZeD", "ratio", "ripser", "ratio", "same bars"]
    for n in map(run.size, (1000, 4000)):
        noise = np.random.default_rng(0).normal(size=(n, 50))
        clouds = {"circle": _torus(n, 2)[0], "torus": _torus(n, 4)[0], "noise in 50-D": noise}
        for name, X in clouds.items():
            # Rounded to ripser's float32, so that the diagrams can be equal exactly.
            distances = squareform(pdist(X)).astype(np.float32).astype(np.float64)
            yield [f"{name}, {n:,} points", *_race(run, distances, f"{name} of {n}")]


def _race(run: Run, distances: np.ndarray, case: str) -> list[str]:
    def timing(call: contenders.Diagram) -> Measurement:
        return measure(call, distances, partial(call, distances[:300, :300].copy()), run.timeout)

    ours, serial = (timing(partial(contenders.toral_diagram, n_jobs=j)) for j in (None, 1))
    cells, others = [f"{ours.seconds:.3g} s", f"{serial.seconds:.3g} s"], [serial]
    for peer in (contenders.redzed_diagram, contenders.ripser_diagram):
        try:
            others.append(timing(peer))
            cells += [f"{others[-1].seconds:.3g} s", f"{others[-1].seconds / ours.seconds:.1f}×"]
        except UnfinishedError as error:
            cells += [str(error), ""]
    same = all(sorted(m.result.tolist()) == sorted(ours.result.tolist()) for m in others)
    return [*cells, run.check(same and len(others) > 1, case)]


def graph(run: Run) -> Table:
    """Degree 1 of a sparse graph: each point of a noisy torus with its 30 nearest neighbours."""
    from sklearn.neighbors import kneighbors_graph

    def neighbors(n: int) -> object:
        found = kneighbors_graph(_torus(n, 4)[0], 30, mode="distance").astype(np.float32)
        return found.maximum(found.T).tocoo()

    yield [
        "data",
        "Toral",
        "on one thread",
        "ripser",
        "ratio",
        "peak: Toral",
        "ripser",
        "same bars",
    ]
    n, serial = run.size(50_000), partial(contenders.toral_diagram, n_jobs=1)
    data, small = neighbors(n), neighbors(1000)
    ours, alone, theirs = (
        measure(call, data, partial(call, small), run.timeout)
        for call in (contenders.toral_diagram, serial, contenders.ripser_diagram)
    )
    yield [
        f"{n:,} points, {data.nnz // 2:,} edges",
        *(f"{m.seconds:.3g} s" for m in (ours, alone, theirs)),
        f"{theirs.seconds / ours.seconds:.1f}×",
        *(f"{m.peak:,.0f} MB" for m in (ours, theirs)),
        run.check(sorted(ours.result.tolist()) == sorted(theirs.result.tolist()), "the graph"),
    ]


def verdict(run: Run) -> Table:
    """Is it a torus? A fit and its `topology` on 500 landmarks, against ripser to degree 2."""
    yield ["data", "Toral", "ripser", "ratio", "peak: Toral", "ripser", "both see a surface"]
    X, landmarks = _torus(2000, 4)[0], 150 if run.quick else 500
    ours = measure(contenders.toral_verdict, X, partial(contenders.toral_verdict, X), run.timeout)
    peer = partial(contenders.ripser_degree_two, landmarks=landmarks)
    theirs = measure(peer, X, partial(peer, X, landmarks=20), run.timeout)
    *_, second, longest = np.sort(np.diff(theirs.result).ravel())
    yield [
        f"flat 2-torus, {_shape(X)}; {landmarks} landmarks for ripser",
        *(f"{m.seconds:.3g} s" for m in (ours, theirs)),
        f"{theirs.seconds / ours.seconds:.0f}×",
        *(f"{m.peak:,.0f} MB" for m in (ours, theirs)),
        run.check(ours.result == "torus" and longest > 2 * second, "the verdict"),
    ]


def _lens_distances(vectors: np.ndarray, others: np.ndarray, prime: int) -> np.ndarray:
    products, roots = vectors @ others.conj().T, np.exp(2j * np.pi * np.arange(prime) / prime)
    return np.arccos(np.clip(np.max([(products * root).real for root in roots], axis=0), -1, 1))


def _lens_cases(run: Run) -> Iterator[tuple[str, np.ndarray, int]]:
    from dreimac import GeometryExamples

    rng, n = np.random.default_rng(0), 1000 if run.quick else 4000
    v = rng.normal(size=(n, 3))
    v /= np.linalg.norm(v, axis=1, keepdims=True)
    yield "projective plane", (v[:, :, None] * v[:, None]).reshape(n, 9), 2
    yield "Klein bottle", GeometryExamples.klein_bottle_4d(n, 4, 2), 2
    z = np.sqrt(rng.random(n // 2)) * np.exp(2j * np.pi * rng.random(n // 2))
    disc = np.column_stack([z, np.sqrt(1 - np.abs(z) ** 2)])
    upper = np.triu(_lens_distances(disc, disc, 3), 1)
    yield "Moore space, distances", upper + upper.T, 3


def lens(run: Run) -> Table:
    """Projective and lens coordinates against DREiMac's, by the distances between output points."""
    yield ["data", "prime", "Toral", "DREiMac", "ratio", "apart", "agree"]
    for name, X, prime in _lens_cases(run):
        small = X[:600, :600] if len(X) == X.shape[1] else X[:600]
        ours, theirs = (
            measure(
                partial(method, prime=prime, landmarks=run.landmarks),
                X, partial(method, small, prime, 100), run.timeout,
            )
            for method in (contenders.toral_lens, contenders.dreimac_lens)
        )  # fmt: skip
        a, b = (_lens_distances(m.result[:500], m.result[:500], prime) for m in (ours, theirs))
        apart = np.degrees(np.abs(a - b).mean())
        yield [
            f"{name}, {_shape(X)}", str(prime), *(f"{m.seconds:.3g} s" for m in (ours, theirs)),
            f"{theirs.seconds / ours.seconds:.0f}×", f"{apart:.2f}°",
            run.check(apart < AGREEING_DEGREES, name),
        ]  # fmt: skip


def growth(run: Run) -> Table:
    """Fit plus coordinates on a flat 2-torus. Memory is the peak less the input and output."""
    yield ["data", "time", "growth", "memory", "from truth", "right"]
    first = None
    for n in map(run.size, (100_000, 1_000_000)):
        X, true = _torus(n, 50)
        found = run.angles(contenders.toral_angles, X, 2)
        first = first or found.seconds
        yield [
            _shape(X), f"{found.seconds:.3g} s", f"{found.seconds / first:.1f}×",
            *_memory_and_error(run, found, X, true),
        ]  # fmt: skip


def _memory_and_error(run: Run, found: Measurement, X: np.ndarray, true: np.ndarray) -> list[str]:
    beyond, error = found.peak - (X.nbytes + found.result.nbytes) / 1e6, _error(found.result, true)
    return [f"{beyond:,.0f} MB", f"{error:.1f}°", run.check(error < RIGHT_DEGREES, _shape(X))]


def _frames(run: Run) -> tuple[np.ndarray, np.ndarray]:
    """A flat 2-torus spread over many 8-bit pixels."""
    points, true = _torus(1000 if run.quick else 2000, 4)
    patterns = np.random.default_rng(0).normal(size=(4, run.size(50_000)))
    return np.clip(128 + 20 * points @ patterns, 0, 255).astype(np.uint8), true


def wide(run: Run) -> Table:
    """Fit plus coordinates on 8-bit frames, beside the float64 product of all frames with all."""
    yield ["data", "time", "product", "ratio", "memory", "from truth", "right"]
    X, true = _frames(run)
    found, floats = run.angles(contenders.toral_angles, X, 2), X.astype(np.float64)
    bare = timed(partial(np.matmul, floats, floats.T.copy()))
    yield [
        _shape(X), f"{found.seconds:.3g} s", f"{bare:.3g} s", f"{found.seconds / bare:.1f}×",
        *_memory_and_error(run, found, X, true),
    ]  # fmt: skip


def transform(run: Run) -> Table:
    """`transform` beside a bare float32 product of points by landmarks, into a reused block."""
    from toral import SparseToroidalCoordinates

    def product(points: np.ndarray, landmarks: np.ndarray, out: np.ndarray) -> None:
        for start in range(0, len(points), len(out)):
            block = points[start : start + len(out)]
            np.matmul(block, landmarks, out=out[: len(block)])

    yield ["data", "transform", "product", "ratio"]
    for X in (*(_torus(run.size(n), 50)[0] for n in (100_000, 1_000_000)), _frames(run)[0]):
        model = SparseToroidalCoordinates(2, landmarks=run.landmarks).fit(X)
        model.transform(X[:10])
        ours = timed(partial(model.transform, X))
        points = X.astype(np.float32)
        landmarks = np.ascontiguousarray(points[model.landmark_indices_].T)
        # The product gets the block size that suits it best.
        bare = min(
            timed(partial(product, points, landmarks, np.empty((rows, run.landmarks), np.float32)))
            for rows in (512, 4096)
        )
        yield [_shape(X), f"{ours:.3g} s", f"{bare:.3g} s", f"{ours / bare:.1f}×"]


def startup(run: Run) -> Table:
    """New processes, with a kernel cache that starts empty; and the wait after Ctrl-C."""
    yield ["step", "time"]
    with tempfile.TemporaryDirectory() as cache:
        for step, arguments in [
            ("`toral --help`", ["-m", "toral", "--help"]),
            ("first fit after installing: import, compile and fit", ["-c", FIRST_FIT]),
            ("first fit of each later process", ["-c", FIRST_FIT]),
        ]:
            start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.check_output([sys.executable, *arguments], env=environment)
            yield [step, f"{time.perf_counter() - start:.2f} s"]
    X, landmarks = _torus(run.size(200_000), 50)[0], 2000 if run.quick else 6000
    fit = partial(contenders.toral_angles, X, 2, landmarks)
    whole = timed(fit)
    longest = max(_wait_after_ctrl_c(fit, whole * tenth / 10) for tenth in range(1, 10))
    yield [f"longest of 9 waits after Ctrl-C, with {landmarks:,} landmarks", f"{longest:.2f} s"]


def _wait_after_ctrl_c(work: partial, delay: float) -> float:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    start = time.perf_counter()
    threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        while True:
            work()
    except KeyboardInterrupt:
        return time.perf_counter() - start - delay


BENCHMARKS = {
    f.__name__: f
    for f in (
        dreimac,
        automatic,
        chain,
        series,
        long_series,
        ensembles,
        trials,
        beats,
        live,
        star,
        many_stars,
        engine,
        graph,
        verdict,
        lens,
        growth,
        transform,
        wide,
        startup,
        small_fit,
        csv_table,
        streaming,
    )
}


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    packages = ("toral", "numpy", "numba", "dreimac", "redzed-tda", "ripser")
    return (
        f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores; Python "
        f"{platform.python_version()}, {', '.join(f'{p} {version(p)}' for p in packages)}."
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    parser.add_argument("--data", type=Path, help="the folder of recordings")
    parser.add_argument("--timeout", type=float, default=120, help="seconds for each process")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark named {', '.join(sorted(unknown))}")
    if options.data and not (options.data / "bat_head_direction.npz").is_file():
        parser.error(f"{options.data} holds no bat_head_direction.npz")
    warnings.filterwarnings("ignore", ".*farther than half the scale")
    run = Run(options.quick, options.data, options.timeout)
    print(f"{_machine()} Fits use {run.landmarks:,} landmarks.")
    for name in options.names or BENCHMARKS:
        print_section(BENCHMARKS[name], run)
    if run.disagreements:
        print(f"\nThe answers disagree on: {'; '.join(run.disagreements)}.")
    return int(bool(run.disagreements))


if __name__ == "__main__":
    sys.exit(main())
