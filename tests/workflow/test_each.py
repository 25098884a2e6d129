"""Many recordings at once."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from facts import facts
from PIL import Image

import toral
from toral.files.folders import recordings_in
from toral.streaming.processes import on_processes
from toral.workflow import each

PERIODS = {"s2": 0.61, "s10": 1.7, "quiet": np.inf}


def star(period, seed=0):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(0, 60, 90))
    return pd.DataFrame(
        {"time": times, "mag": np.cos(2 * np.pi * times / period) + rng.normal(0, 0.1, 90)}
    )


@pytest.fixture
def stars(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("stars").mkdir()
    tables = {name: star(period, seed) for seed, (name, period) in enumerate(PERIODS.items())}
    for name, table in tables.items():
        table.to_csv(f"stars/{name}.csv", index=False)
    return tables


def test_a_folder_gives_the_single_fits_and_a_row_for_each_miss_or_failure(stars):
    Path("stars/broken.npy").write_bytes(b"\x93NUMPY\x01")
    with pytest.warns(toral.ToralWarning, match=facts("1 recording")):
        summary = toral.fit_each("stars", angles="out", units="turns", uncertainty=True, jobs=2)
    assert summary["recording"].tolist() == ["broken.npy", "quiet.csv", "s2.csv", "s10.csv"]
    assert summary["angle"].tolist() == [None, None, "angle_1", "angle_1"]
    assert ".npy" in summary["error"][0]
    assert summary["error"][1:].tolist() == [each.NO_CIRCLE, None, None]
    assert sorted(os.listdir("out")) == ["s10.csv", "s2.csv"]
    for row in summary[2:].itertuples():
        single = toral.fit(f"stars/{row.recording}", units="turns", uncertainty=True)
        assert (row.period, row.period_error) == (
            *single.model.periods_,
            *single.model.period_errors_,
        )
        assert row.period == pytest.approx(PERIODS[row.recording[:-4]], abs=4 * row.period_error)
        pd.testing.assert_frame_equal(pd.read_csv(f"out/{row.recording}"), single.table)


@pytest.mark.parametrize("form", ["frame", "index", "csv", "parquet", "xlsx"])
def test_one_table_is_split_by_a_column_whatever_the_order_of_its_rows(stars, form):
    table = pd.concat([t.assign(star=j + 7) for j, t in enumerate(stars.values())])
    table = table.sort_values("time", ignore_index=True)
    table.to_csv("all.csv", index=False, sep=";", decimal=",")
    table.to_parquet("all.parquet")
    table.to_excel("all.xlsx", index=False)
    source = {"frame": table, "index": table.set_index("star")}.get(form, f"all.{form}")
    summary = toral.fit_each(source, by="Star", jobs=1).set_index("recording")
    assert summary["period"][[7, 8]].tolist() == pytest.approx([0.61, 1.7], rel=2e-3)
    assert summary["error"][9] == each.NO_CIRCLE


def test_each_part_of_a_long_table_is_read_as_its_own_file_would_be(stars):
    bands = [t.assign(star=n, band=np.resize([*n[:2]], 90)) for n, t in stars.items()][:2]
    table = pd.concat([*bands, stars["quiet"][:3].assign(star="", band="g")])
    with pytest.warns(toral.ToralWarning, match=facts("missing", 3)):
        summary = toral.fit_each(table, by="star", jobs=1)
    singles = [toral.fit(part.drop(columns="star")).model.periods_[0] for part in bands]
    assert summary["period"][:2].tolist() == singles


def test_periods_carry_their_own_units():
    wave = np.cos(np.arange(600) / 3) + np.random.default_rng(0).normal(0, 0.2, 600)
    dated = {f: pd.Series(wave, pd.date_range("2020", periods=600, freq=f)) for f in "hD"}
    summary = toral.fit_each([*dated.values(), wave], jobs=1)
    assert summary[["recording", "unit"]].values.tolist() == [[0, "h"], [1, "d"], [2, "rows"]]
    assert np.allclose(summary["period"], 6 * np.pi, rtol=1e-3)


def test_the_command_can_be_run_again_beside_its_own_files_and_harms_no_input(command, stars):
    line = "fit-each stars -o stars/summary.csv --angles stars/angles -j 1"
    assert (first := command(line)).code == 0
    assert "3 of 3" in first.err
    written = Path("stars/summary.csv").read_text()
    assert command(line).code == 0
    assert Path("stars/summary.csv").read_text() == written
    assert command("fit-each 'stars/[qs][u0-9]*[t0-9].csv' stars/s2.csv -qj1").out.count("\n") == 4
    before = Path("stars/s2.csv").read_text()
    for harmful in ("stars -o stars/s2.csv", "stars/s2.csv --angles stars"):
        assert "is an input" in command(f"fit-each {harmful}").err
    assert Path("stars/s2.csv").read_text() == before
    assert [command(f"fit-each stars/{name}.csv").code for name in ("quiet", "absent")] == [3, 2]


def test_labels_stay_text_and_name_no_file_outside_the_folder(command, stars):
    labels = ["../=x", "=X", "=x"]
    pd.concat([stars["s2"].assign(id=label) for label in labels]).to_csv("all.csv", index=False)
    outcome = command("fit-each all.csv --by id --angles out -j 1")
    assert outcome.table["recording"].tolist() == ["../=x", "'=X", "'=x"]
    assert len({name.lower() for name in os.listdir("out")}) == 3
    assert sorted(os.listdir()) == ["all.csv", "out", "stars"]


def test_a_fit_of_several_files_points_here(command, stars):
    with pytest.raises(ValueError, match="fit_each"):
        toral.fit(sorted(Path("stars").iterdir()))
    for line in ("fit stars", "fit stars/s2.csv stars/s10.csv"):
        assert "fit-each" in command(line).err


def test_which_files_and_folders_are_recordings(tmp_path):
    for name in ("a/rest.csv", "a/plot.png", "a/.hidden", "b/rest.csv", "phy/spike_times.npy"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("x\n1\n")
    for folder in ("frames", "stacks"):
        (tmp_path / folder).mkdir()
        for number in "12":
            more = [Image.new("L", (4, 4))] * (folder == "stacks")
            path = tmp_path / folder / f"{number}.tif"
            Image.new("L", (4, 4)).save(path, save_all=True, append_images=more)
    (tmp_path / "ecg.hea").write_text("ecg 1 360 2\necg.dat 16 200 16 0 0 0 0 I\n")
    (tmp_path / "ecg.dat").write_bytes(bytes(4))
    (tmp_path / "b/loop").symlink_to(tmp_path)
    found, parts = recordings_in([str(tmp_path)], set(), joins_parquet=False)
    assert [path.relative_to(tmp_path).as_posix() for path in [*found, *parts]] == [
        "a/plot.png", "a/rest.csv", "b/rest.csv", "ecg.dat", "frames", "phy", "stacks/1.tif",
        "stacks/2.tif", "ecg.hea",
    ]  # fmt: skip


def test_a_job_that_kills_its_worker_does_not_stop_the_rest():
    results = dict(on_processes(lambda n: os._exit(1) if n == 2 else -n, range(9), 2))
    assert isinstance(results.pop(2), ChildProcessError)
    assert results == {n: -n for n in range(9) if n != 2}


def test_an_interrupt_in_python_keeps_the_finished_rows(stars, monkeypatch):
    def fit_two(*arguments):
        if arguments[-1].endswith("s10.csv"):
            raise KeyboardInterrupt
        return fit_one(*arguments)

    fit_one = each.fit_one
    monkeypatch.setattr(each, "fit_one", fit_two)
    with pytest.warns(toral.ToralWarning, match="2 of 3"):
        assert len(toral.fit_each("stars", jobs=1)) == 2
    with pytest.warns(toral.ToralWarning), pytest.raises(KeyboardInterrupt):
        toral.fit_each("stars", jobs=1, output="summary.parquet")
    assert pd.read_parquet("summary.parquet")["recording"].tolist() == ["quiet.csv", "s2.csv"]


@pytest.mark.skipif(os.name != "posix", reason="it signals a group of processes")
def test_ctrl_c_leaves_whole_files_and_no_traceback(stars):
    for number in range(200):
        stars["s2"].to_csv(f"stars/copy{number}.csv", index=False)
    script = "import signal as s, toral.cli; s.signal(2, s.default_int_handler); toral.cli.main()"
    line = [sys.executable, "-c", script, "fit-each", "stars", "-os.csv", "--angles=out", "-j2"]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True, start_new_session=True) as run:
        while not Path("s.csv").exists() and run.poll() is None:
            time.sleep(0.05)
        os.killpg(run.pid, signal.SIGINT)
        said = run.communicate()[1]
    assert (run.returncode, "Traceback" in said) == (130, False)
    finished = pd.read_csv("s.csv")["recording"]
    assert 0 < len(finished) < 200
    assert all(len(pd.read_csv(f"out/{name}")) == 90 for name in finished)


def test_a_cluster_gives_the_same_table(stars):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        summary = toral.fit_each("stars", scheduler=cluster.scheduler_address, angles="out")
    pd.testing.assert_frame_equal(summary, toral.fit_each("stars", jobs=1))
    assert len(os.listdir("out")) == 2
