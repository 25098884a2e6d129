"""--cycles and --live."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from facts import says

import toral

ROWS = np.arange(1200)
TABLE = pd.DataFrame({"time_s": 100 + ROWS / 40, "x": np.cos(ROWS * np.pi / 16).round(4)})
TABLE["y"] = (TABLE.x + np.random.default_rng(0).normal(0, 0.1, 1200)).round(4)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("live")
    TABLE.to_csv(folder / "wave.csv", index=False)
    toral.fit(folder / "wave.csv", series=True, model=folder / "m.toral")
    return folder / "m.toral"


def test_cycles_are_written_in_the_files_time(command, model):
    source = model.with_name("wave.csv")
    outcome = command(f"fit {source} --cycles beats.csv")
    assert says(outcome.err, "1.25 Hz", 75)
    beats = pd.read_csv("beats.csv")
    starts = beats.start[beats.start > 100.4]
    np.testing.assert_allclose(starts, 100 + 0.8 * np.arange(1, 37), atol=0.01)
    np.testing.assert_allclose(beats[["duration", "amplitude"]].median(), [0.8, 1], rtol=0.02)
    for flags in ("", "--stream"):
        assert command(f"transform {model} {source} --cycles again.csv {flags}").code == 0
        pd.testing.assert_frame_equal(pd.read_csv("again.csv"), beats, rtol=1e-4)


def test_points_have_no_cycles_and_need_no_live(command, ring):
    assert says(command("fit ring.csv --cycles c.csv --no-series").err, "--cycles", "series")
    assert command("fit ring.csv --model points.toral").code == 0
    for flag in ("--cycles c.csv", "--live"):
        assert says(
            command(f"transform points.toral ring.csv {flag}").err, flag.split()[0], "series"
        )


@pytest.mark.parametrize(
    "spelling",
    [
        {},
        {"sep": "\t", "header": False, "columns": ["x", "y"]},
        {"sep": ";", "columns": ["y", "x"]},
    ],
)
def test_lines_get_the_trackers_angles(command, model, monkeypatch, spelling):
    text = TABLE[:100].to_csv(index=False, **spelling)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    found = command(f"transform {model} - --live --uncertainty").table
    wanted = toral.load(model).live().update(TABLE[["x", "y"]].to_numpy()[:100])[:, 0]
    np.testing.assert_allclose(found.angle_1, wanted, atol=1e-4)
    assert list(found) == ["time_s"] * (not spelling) + ["angle_1", "sd_1"]
    from_file = command(f"transform {model} {model.with_name('wave.csv')} --live").table
    np.testing.assert_allclose(from_file.angle_1[:100], wanted, atol=1e-4)


def test_only_comments_and_blank_lines_go_unanswered(command, model, monkeypatch):
    text = "# a logger\rtime_s,x,y\r0,1,0\r  \r#N/A,0.9,0.1\r# paused\r0.2,0.8,0.3\r"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    wanted = toral.load(model).live().update([[1, 0], [0.9, 0.1], [0.8, 0.3]])[:, 0]
    np.testing.assert_allclose(command(f"transform {model} - --live").table.angle_1, wanted)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3\n", "Line 2"),
        ("x,y\n1,two\n", "Line 2"),
        ("1,2,3\n", "3 features"),
        ("x,z\n1,2\n", "'y'"),
    ],
)
def test_a_line_that_does_not_fit_is_named(command, model, monkeypatch, text, message):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    outcome = command(f"transform {model} - --live")
    assert outcome.code == 2
    assert message in outcome.err


def test_each_line_is_answered_before_the_next_is_sent(model):
    arguments = [sys.executable, "-m", "toral", "transform", str(model), "-", "--live"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(arguments, **pipes) as process:
        for line in ("1,1", "0.9,", "0.8,0.8"):
            print(line, file=process.stdin, flush=True)
            if line == "1,1":
                assert process.stdout.readline() == "angle_1\n"
            assert 0 <= float(process.stdout.readline()) < 2 * np.pi
    assert process.returncode == 0


@pytest.mark.parametrize("gap", ["#N/A", "-999", ""])
def test_lines_and_their_file_agree_on_gaps_and_skipped_steps(command, model, monkeypatch, gap):
    table = TABLE[:200].drop(range(90, 101)).astype(str)
    table.loc[150, "y"] = gap
    table.to_csv("a.csv", index=False)
    wanted = command(f"transform {model} a.csv --live").table
    lines = io.BytesIO(table.to_csv(index=False).encode())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(lines))
    found = command(f"transform {model} - --live").table
    np.testing.assert_allclose(np.exp(1j * found.angle_1), np.exp(1j * wanted.angle_1), atol=1e-4)


def test_lines_at_uneven_times_agree_with_their_file(command, monkeypatch):
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 900, 150))
    flux = np.cos(2 * np.pi * times / 3.7) + rng.normal(0, 0.1, 150)
    text = pd.DataFrame({"mjd": times, "flux": flux}).to_csv(index=False)
    Path("a.csv").write_text(text)
    wanted = command("fit a.csv --model m.toral").table
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    for source in ("a.csv", "-"):
        found = command(f"transform m.toral {source} --live").table
        np.testing.assert_allclose(np.sin(found.angle_1), np.sin(wanted.angle_1), atol=1e-6)


@pytest.mark.parametrize("stamp", ["", "1e300", "-5", "inf", "oops"])
@pytest.mark.parametrize("is_even", [True, False])
def test_lines_after_a_bad_time_get_their_angles(command, model, monkeypatch, stamp, is_even):
    table = TABLE.copy()
    if not is_even:
        table.time_s += np.random.default_rng(0).uniform(0, 0.02, len(table))
        toral.fit(table, series=True, model=(model := "uneven.toral"))
    wanted = toral.load(model).live().update(table[["x", "y"]][:400], times=table.time_s[:400])
    table = table[:400].astype(str)
    table.loc[100, "time_s"] = stamp
    lines = io.BytesIO(table.to_csv(index=False).encode())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(lines))
    found = command(f"transform {model} - --live").table
    assert np.cos(found.angle_1 - wanted[:, 0])[300:].min() > 0.98


def test_dated_lines_get_the_calendars_angles_from_the_first(command, monkeypatch):
    dates = pd.date_range("2021-10-01", periods=900, freq="h", tz="Europe/Paris")
    load = np.cos(2 * np.pi * dates.hour / 24) + np.random.default_rng(0).normal(0, 0.3, 900)
    (table := pd.DataFrame({"time": dates, "load": load})).to_csv("load.csv", index=False)
    whole = command("fit load.csv --model load.toral").table
    text = table[700:].to_csv(index=False)  # across the end of summer time
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    found = command("transform load.toral - --live").table
    np.testing.assert_allclose(found.angle_1, whole.angle_1[700:], atol=1e-4)
    held = command("fit load.csv --period 24 --exact").table
    assert np.ptp(np.unwrap(held.angle_1 - whole.angle_1)) < 1e-4
