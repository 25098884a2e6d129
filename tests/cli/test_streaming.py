"""The command on streamed files, against the same command in memory."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import psutil
import pytest
import zarr
from facts import says
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import toral
from toral.datasets import circle, error_in_degrees
from toral.streaming.cluster import connected

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals, limits and terminals")
N = 12_000


def assert_same_angles(found, wanted):
    """Another process, or another size of block, may sum in another order."""
    tolerance = np.sqrt(np.finfo(float).eps)
    np.testing.assert_allclose(np.exp(1j * found), np.exp(1j * wanted), atol=tolerance)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("toral.streaming.rows.BLOCK_VALUES", 3000)
    monkeypatch.setattr("toral.recording.streamed.STREAMED_VALUES", 10_000)
    for name in ("MAX_VALUES_KEPT_WHOLE", "_SAMPLED_VALUES"):
        monkeypatch.setattr(f"toral.geometry.coreset.{name}", 4000)


@pytest.fixture
def points(command):
    """What X.npy holds. m.toral is fitted to it."""
    X = np.c_[circle(N, noise=0.03)[0], np.random.default_rng(0).normal(0, 0.03, N)]
    np.save("X.npy", X)
    toral.save(toral.SparseToroidalCoordinates(landmarks=100).fit(X), "m.toral")
    return X


def table_of(X):
    return pd.DataFrame(X, columns=["x", "y", "z"])


def write(kind, X):
    """Save X in a format, and give the arguments that read it."""
    if kind in ("npy", "fortran", "big-endian"):
        np.save("in.npy", {"npy": X, "fortran": np.asfortranarray(X)}.get(kind, X.astype(">f8")))
        return "in.npy"
    if kind.startswith("transposed"):
        np.save("in.npy", X.T if kind.endswith("fortran") else X.T.copy())
        return "in.npy --transpose"
    if kind == "records":
        np.save("in.npy", table_of(X).to_records(index=False))
        return "in.npy"
    if kind == "hdf5":
        with h5py.File("in.h5", "w") as file:
            file["other"] = np.ones(5)
            file.create_dataset("day/X", data=X.T, chunks=(2, 700), compression="gzip")
        return "in.h5 --array day/X --transpose"
    if kind.startswith("zarr"):
        group = zarr.open_group("in.zarr", zarr_format=int(kind[-1]))
        group.create_array("X", data=X, chunks=(1500, X.shape[1]))
        return "in.zarr"
    if kind == "parquet":
        table_of(X).to_parquet("in.parquet", row_group_size=333)
        return "in.parquet"
    Path("parts").mkdir()
    for part, rows in enumerate(np.array_split(X, 11)):
        table_of(rows).to_parquet(f"parts/part.{part}.parquet")
    return "parts"


def succeed(command, line):
    outcome = command(line)
    assert outcome.code == 0, outcome.err
    return outcome


def outputs():
    return [path.name for path in Path().iterdir() if "out" in path.name]


FORMATS = "npy fortran big-endian transposed transposed-fortran records hdf5 zarr2 zarr3 parquet"


@pytest.mark.parametrize("kind", [*FORMATS.split(), "parts"])
def test_every_format_gives_the_angles_of_memory(command, points, kind):
    source, expected = write(kind, points), toral.load("m.toral").transform(points)
    for flag, verb in [("", "Streaming"), ("--no-stream", "Read")]:
        outcome = succeed(command, f"transform m.toral {source} -o out.npy {flag}")
        assert f"{verb} 12,000 rows of 3 features" in outcome.err
        assert_same_angles(np.load("out.npy"), expected)


def test_a_row_group_too_large_for_one_block(command, points, monkeypatch):
    monkeypatch.setattr("toral.streaming.rows._LARGEST_BLOCK", 5000)
    table_of(points).to_parquet("in.parquet")
    succeed(command, "transform m.toral in.parquet -o out.npy")
    assert_same_angles(np.load("out.npy"), toral.load("m.toral").transform(points))


@pytest.mark.parametrize("flags", ["", "--paper --inner-product dirichlet --landmarks 80"])
def test_fit_is_accurate(command, points, flags):
    facts = json.loads(succeed(command, f"fit X.npy -o out.npy --json {flags}").out)
    assert (facts["n_rows"], facts["n_components"], facts["n_empty_rows"]) == (N, 1, 0)
    assert error_in_degrees(np.load("out.npy"), circle(N, noise=0.03)[1]) < 5
    assert np.load("out.npy")[0, 0] == 0 or flags


def test_a_table_keeps_every_option(command):
    phase = np.arange(N) * 0.13
    table = pd.DataFrame({"time": np.arange(N) + 0.5, "name": [f"{i}" for i in range(N)]})
    table["trial"] = pd.array([None if i == 9000 else i // 100 for i in range(N)], "Int64")
    table = table.assign(a=1e3 * np.sin(phase) + 5, other=phase % 1, b=np.cos(phase) / 1e3)
    table.loc[7000:, "time"] += 50
    table.loc[5000, "name"] = "=five"
    table.loc[[0, 2999], "a"], table.loc[4000:5500, "b"] = np.nan, -999
    table.to_parquet("in.parquet", row_group_size=500)
    shape = "--window 4 --delay 3 --center --standardize --columns a,b --missing-value -999"
    outcome = succeed(
        command,
        f"fit in.parquet {shape} --units turns --unwrap -o out.parquet --model m --report r.html",
    )
    assert says(outcome.err, "gap", 7000)
    assert says(outcome.err, "empty", 1515, 11991)
    assert "11,991 rows" in Path("r.html").read_text()
    found = pd.read_parquet("out.parquet")
    assert list(found) == ["time", "name", "trial", "angle_1"]
    assert found["name"].tolist() == table["name"][:-9].tolist()
    assert abs(found["angle_1"].diff().abs().dropna() - 0.13 / (2 * np.pi)).max() < 0.005

    table[["b", "time", "a"]].to_parquet("turned.parquet", row_group_size=777)
    for flag in ("--stream", "--no-stream"):
        again = command(f"transform m turned.parquet --units turns --unwrap {flag}").table
        np.testing.assert_allclose(again["angle_1"], found["angle_1"], atol=1e-9)
    state, whole = toral.load("m")._state, table[["a", "b"]].replace(-999, np.nan).dropna()
    np.testing.assert_allclose([state.origin, state.spread], [whole.mean(), whole.std(ddof=0)])


def test_long_windows_of_frames_are_projected(command, monkeypatch):
    monkeypatch.setattr("toral.estimators.preprocessing.MAX_WINDOW_BYTES", 2**16)
    monkeypatch.setattr("toral.streaming.rows.BLOCK_VALUES", 30_000)
    phase = np.arange(1500) * 0.21
    np.save("in.npy", np.sin(phase)[:, None, None] * np.random.default_rng(0).normal(size=(9, 11)))
    outcome = succeed(command, "fit in.npy --window 30 -o out.npy")
    assert says(outcome.err, "components", "all", "variance")
    assert error_in_degrees(np.load("out.npy"), phase[:-29, None]) < 3


def test_data_that_is_nearly_all_gaps_is_sampled_again(command, points):
    points[np.arange(N) % 20 > 0] = np.nan
    np.save("X.npy", points)
    assert "Found 1 circle" in succeed(command, "fit X.npy -o out.npy").err
    assert "Give a count" in command("fit X.npy --landmarks 0,20,40,60").err


def test_a_saved_pipeline_and_one_count_of_uncovered_points(command):
    series = np.sin(np.arange(N) * 0.3)[:, None]
    steps = StandardScaler(), toral.SlidingWindow(8), toral.SparseToroidalCoordinates()
    toral.save(model := make_pipeline(*steps).fit(series[:900]), "m.toral")
    series[[10, 9000]] = 99
    with pytest.warns(toral.ToralWarning, match="16 of 11,993"):
        expected = model.transform(series)
    series[2900:6100], expected[2893:6100] = np.nan, np.nan
    np.save("in.npy", series)
    outcome = succeed(command, "transform m.toral in.npy -o out.npy")
    assert outcome.err.count("farther than") == outcome.err.count("16 of 11,993") == 1
    assert_same_angles(np.load("out.npy"), expected)


def test_columns_that_the_first_rows_misrepresent(command, points, monkeypatch):
    monkeypatch.setattr("toral.recording.streamed._SAMPLED_ROWS", 500)
    for start in (np.nan, np.arange(500) / 1000):
        points[:500, 0] = start
        assert "12,000 rows of 3 features" in command(f"fit {write('parquet', points)} --paper").err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit ring.csv --transpose --workers 2", "can be streamed"),
        ("fit X.npy --distances --stream", "works in memory"),
        ("fit X.npy --workers 0", "from 1 up"),
        ("fit X.npy --workers 1 --scheduler here", "not both"),
        ("fit X.npy --workers 1 --no-stream", "Leave out --no-stream"),
        ("fit X.npy --sheet 1", "does not apply"),
        ("fit X.npy --view round", "view is 'round'"),
        ("fit X.npy --window 20000", "only 12,000"),
        ("transform m.toral X.npy --columns 1,2", "fitted on 3"),
    ],
)
def test_refusals(command, points, ring, line, message):
    outcome = command(line)
    assert outcome.code == 2
    assert message in outcome.err.splitlines()[-1]


def test_a_zarr_store_is_not_written_into_and_its_holes_are_noted(command, points):
    write("zarr3", points)
    assert says(command("fit in.zarr --model in.zarr/zarr.json").err, "input's folder")
    Path("in.zarr/X/c/3/0").unlink()
    assert says(succeed(command, "transform m.toral in.zarr -o out.npy").err, "1 chunk", 8)


def test_pickled_chunks_are_not_loaded(command, points):
    write("zarr2", points)
    metadata = Path("in.zarr/X/.zarray")
    metadata.write_text(
        json.dumps(json.loads(metadata.read_text()) | {"filters": [{"id": "pickle"}]})
    )
    for flag in ("--stream", "--no-stream"):
        outcome = command(f"fit in.zarr {flag}")  # Newer versions of Zarr refuse first.
        assert outcome.code == 2
        assert "'pickle'" in outcome.err or "never loads" in outcome.err


@pytest.mark.parametrize("line", ["fit in.zarr --model out.toral", "transform m.toral in.zarr"])
def test_a_bad_chunk_is_named_and_the_old_output_stays(command, points, line):
    write("zarr3", points)
    Path("in.zarr/X/c/6/0").write_bytes(b"damaged")
    Path("out.csv").write_text("old")
    outcome = command(f"{line} -o out.csv")
    assert outcome.code == 2
    assert says(outcome.err, "in.zarr", 9000, 10499)
    assert (outputs(), Path("out.csv").read_text()) == (["out.csv"], "old")


@pytest.mark.parametrize("kind", ["npy", "parquet"])
def test_infinity_is_named_by_its_row_in_the_file(command, points, kind):
    points[11_110, 1] = np.inf
    outcome = command(f"transform m.toral {write(kind, points)} -o out.npy")
    assert (outcome.code, outputs()) == (2, [])
    assert "Row 11,111, column 2" in outcome.err


@posix
@pytest.mark.parametrize("name", ["out.npy", "out.csv", "out.parquet"])
def test_a_full_disk_leaves_nothing_and_names_the_rows(command, points, name):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))
    try:
        outcome = command(f"transform m.toral X.npy -o {name}")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (outcome.code, outputs()) == (2, [])
    assert f"{name}: File too large, while writing rows " in outcome.err


@pytest.fixture(scope="module")
def cluster():
    with connected(2, None) as client:
        # A block's centers depend on its pieces, so the workers must cut as this process does.
        client.run(exec, "import toral.streaming.rows as rows; rows.BLOCK_VALUES = 3000", {})
        yield client


def test_a_local_cluster_listens_on_loopback_only(cluster):
    processes = [psutil.Process(), *map(psutil.Process, cluster.run(os.getpid).values())]
    listening = [c for p in processes for c in p.net_connections() if c.status == "LISTEN"]
    assert len({process.pid for process in processes}) == 3
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}


def test_a_cluster_gives_the_result_of_one_process(command, points, cluster):
    source, there = write("zarr3", points), f"--scheduler {cluster.scheduler.address}"
    succeed(command, f"fit {source} --standardize -o out.npy {there}")
    succeed(command, f"fit {source} --standardize -o one.npy")
    assert_same_angles(np.load("out.npy"), np.load("one.npy"))
    Path("in.zarr/X/c/6/0").write_bytes(b"damaged")
    assert "Rows 9,000 to 10,499" in command(f"fit {source} {there}").err


def test_dask_arrays_use_the_cluster(points, cluster):
    import dask
    import dask.array as da

    lazy = da.from_array(points, chunks=(2500, 2))
    alone = toral.ToroidalCoordinates().fit(lazy).transform(points)
    with dask.config.set(scheduler=cluster.get):
        angles = toral.ToroidalCoordinates().fit_transform(lazy).compute()
    np.testing.assert_allclose(angles, alone, atol=1e-9)


@pytest.mark.parametrize("line", ["fit X.npy --paper", "transform m.toral X.npy"])
def test_a_killed_worker_changes_nothing(command, points, cluster, line):
    from distributed import WorkerPlugin

    class Fatal(WorkerPlugin):
        """The first worker to start its third task is killed in it."""

        def __init__(self, mark):
            self.mark, self.started = mark, 0

        def transition(self, key, start, finish, **_):
            self.started += finish == "executing"
            if self.started == 3:
                self.started += 1
                try:
                    self.mark.touch(exist_ok=False)
                except FileExistsError:
                    return
                psutil.Process().kill()

    cluster.wait_for_workers(2)
    before = set(cluster.run(os.getpid).values())
    cluster.register_plugin(Fatal(Path("killed").absolute()), name="fatal")
    succeed(command, f"{line} -o out.npy --scheduler {cluster.scheduler.address}")
    cluster.wait_for_workers(2)
    cluster.unregister_worker_plugin("fatal")
    assert len(before - set(cluster.run(os.getpid).values())) == 1
    succeed(command, f"{line} -o one.npy")
    assert_same_angles(np.load("out.npy"), np.load("one.npy"))


def test_a_scheduler_that_does_not_answer(command, points, monkeypatch):
    import socket

    monkeypatch.setattr("toral.streaming.cluster._CONNECT_SECONDS", 0.3)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        outcome = command(f"fit X.npy --scheduler tcp://127.0.0.1:{silent.getsockname()[1]}")
    assert outcome.code == 2
    assert says(outcome.err, "scheduler")


def start(*arguments, **options):
    return subprocess.Popen([sys.executable, *arguments], text=True, **options)


@posix
def test_one_process_shows_progress_and_needs_no_dask(points):
    screen, terminal = os.openpty()
    script = "import sys, toral.cli; sys.modules['dask'] = None; toral.cli.main()"
    line = ["fit", "X.npy", "--stream", "--paper", "-o", "out.npy"]
    process = start("-c", script, *line, stderr=terminal, env=os.environ | {"TERM": "xterm"})
    os.close(terminal)
    shown = b""
    with open(screen, "rb", buffering=0) as file, suppress(OSError):
        while chunk := file.read(4096):
            shown += chunk
    assert process.wait() == 0
    assert b"Sampling" in shown
    assert b"12,000 of 12,000 rows" in shown


@posix
def test_an_interrupted_run_leaves_no_output_and_no_worker(points):
    np.save("long.npy", np.tile(points.astype(np.float32), (400, 1)))
    line = ["transform", "m.toral", "long.npy", "-o", "out.csv", "--workers", "1"]
    # A test run in the background inherits an ignored SIGINT.
    script = "import signal as s, toral.cli; s.signal(2, s.default_int_handler); toral.cli.main()"
    process = start("-c", script, *line, stderr=subprocess.PIPE, start_new_session=True)
    try:
        while not any(os.path.getsize(name) for name in outputs()):
            assert process.poll() is None
            time.sleep(0.01)
        children = psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        assert process.communicate(timeout=60)[1].splitlines()[1:] == []
    finally:
        process.kill()
    assert (process.returncode, outputs()) == (128 + signal.SIGINT, [])
    assert children
    for child in children:
        with suppress(psutil.NoSuchProcess):
            deadline = time.monotonic() + 30
            while child.status() != psutil.STATUS_ZOMBIE:
                assert time.monotonic() < deadline
                time.sleep(0.05)
