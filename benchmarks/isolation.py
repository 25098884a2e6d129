"""Time a call in a process of its own, so that its peak memory is its own too."""

import multiprocessing
import resource
import statistics
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import joblib
import numpy as np

Call = Callable[[np.ndarray], np.ndarray]

_MOST_RUNS, _ENOUGH_SECONDS = 7, 3.0


@dataclass(frozen=True)
class Measurement:
    seconds: float  # the median of up to 7 runs; no new run starts after 3 s
    peak: float  # MB resident, with the interpreter, its packages, the input and the output
    result: np.ndarray


class UnfinishedError(RuntimeError):
    """The process ran out of time, or died."""


def measure(call: Call, data: np.ndarray, warm_up: Callable, timeout: float) -> Measurement:
    """Measure `call(data)` after `warm_up()`. Both must be importable by name."""
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        joblib.dump(data, folder / "data")  # read back in pieces, so no second copy is in the peak
        process = context.Process(target=_child, args=(call, warm_up, folder), daemon=True)
        process.start()
        process.join(timeout)
        if process.is_alive():
            process.kill()
            process.join()
            raise UnfinishedError(f"stopped after {timeout:g} s")
        if process.exitcode:
            raise UnfinishedError(f"failed with exit code {process.exitcode}")
        with np.load(folder / "result.npz") as saved:
            return Measurement(float(saved["seconds"]), float(saved["peak"]), saved["result"])


def timed(call: Callable[[], object], most: int = _MOST_RUNS) -> float:
    """The median time of a call in this process."""
    times: list[float] = []
    while len(times) < most and sum(times) < _ENOUGH_SECONDS:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def _child(call: Call, warm_up: Callable, folder: Path) -> None:
    warnings.simplefilter("ignore")
    warm_up()
    data, last = joblib.load(folder / "data"), {}
    seconds = timed(lambda: last.update(result=call(data)))
    np.savez(folder / "result.npz", seconds=seconds, peak=peak_bytes() / 1e6, **last)


def peak_bytes() -> int:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, getrusage would count the parent's peak too.
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
