import signal
import threading
import time
from concurrent.futures import CancelledError

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from toral import SparseToroidalCoordinates
from toral.cohomology import lunes
from toral.runtime.threads import parallel_map, thread_count, threads


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_n_jobs_threads_work_at_once_and_no_more(n_jobs):
    together = threading.Barrier(n_jobs, timeout=60)

    def work(_):
        together.wait()
        return parallel_map(lambda _: threading.get_ident(), range(3))

    with threads(n_jobs):
        assert len(np.unique(parallel_map(work, range(12)))) == n_jobs


def test_the_default_follows_the_limit_that_joblib_sets(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert thread_count(None) == 1
    monkeypatch.delenv("OMP_NUM_THREADS")
    assert thread_count(None) == thread_count(-1)


def test_blas_is_serial_inside_and_restored_after_an_error():
    with threadpool_limits(2, "blas"):
        before, inside = blas_threads(), []

        def fail():
            with threads(2):
                with threads(1):
                    pass
                inside.extend(blas_threads())
                raise KeyError

        with pytest.raises(KeyError):
            fail()
        assert set(inside) == {1}
        assert blas_threads() == before


def test_an_error_in_one_task_ends_the_long_ones_beside_it():
    started, ended = threading.Event(), []

    def work(task):
        if task == 0:
            started.wait(60)
            raise KeyError
        started.set()
        try:
            parallel_map(lambda _: time.sleep(0.01), range(6000))
        except CancelledError:
            ended.append(task)

    with pytest.raises(KeyError), threads(2):
        parallel_map(work, range(2))
    assert ended == [1]


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_fit_part_way_and_leaves_no_thread(n_jobs, monkeypatch):
    examine, calls, interrupt_at = lunes._examine_lunes, [], None

    def counted(*arguments):
        calls.append(token := object())
        if interrupt_at is not None and calls[interrupt_at : interrupt_at + 1] == [token]:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return examine(*arguments)

    monkeypatch.setattr(lunes, "_examine_lunes", counted)
    monkeypatch.setattr(lunes, "_EDGES_AT_ONCE", 16)
    t = np.random.default_rng(0).uniform(0, 7, 500)
    ring, model = np.c_[np.cos(t), np.sin(t)], SparseToroidalCoordinates(n_jobs=n_jobs)
    model.fit(ring)
    whole, interrupt_at = len(calls), 5
    calls.clear()
    # A process started in the background ignores SIGINT.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            model.fit(ring)
    finally:
        signal.signal(signal.SIGINT, usual)
    assert len(calls) < whole / 2
    # A worker that was just starting when the signal came ends by itself.
    deadline = time.monotonic() + 60
    while any(thread.name.startswith("toral") for thread in threading.enumerate()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    assert not hasattr(model, "diagram_")
