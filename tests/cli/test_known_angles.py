"""--known and --align, on tables, AnnData and NWB."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
from facts import facts, says

import toral
from toral.files.measured_angles import at_rows

TURN = 2 * np.pi
X, TRUE = toral.datasets.torus(240, n_components=1, n_features=8, noise=0.12)
HOURS = np.where(np.arange(240) % 3 > 0, TRUE[:, 0] % TURN / TURN * 24, np.nan)
TABLE = pd.DataFrame(X).add_prefix("g").assign(zt=HOURS)


def error(found, true):
    return np.abs(np.angle(np.exp(1j * (np.asarray(found) - true)), deg=True)).mean()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("a.csv", index=False)


@pytest.mark.parametrize("flag", ["known", "align"])
@pytest.mark.parametrize("dialect", [{}, {"sep": ";", "decimal": ",", "na_rep": "NA"}])
def test_hours_in_a_column_set_the_frame_and_are_no_feature(command, flag, dialect):
    TABLE.to_csv("a.csv", index=False, **dialect)
    table = command(f"fit a.csv --{flag} zt --known-period 24 --model m.toral").table
    assert list(table) == ["zt", "angle_1"]
    assert error(table.angle_1, TRUE[:, 0]) < 9
    TABLE.drop(columns="zt").to_csv("new.csv", index=False)
    np.testing.assert_allclose(command("transform m.toral new.csv").table.angle_1, table.angle_1)
    same = toral.fit(X, **{flag: HOURS}, known_period=24).table
    assert error(same.angle_1, table.angle_1.to_numpy()) < 1e-3


def test_another_study_may_lack_features(command):
    facts = json.loads(command("fit a.csv --known zt --known-period 24 --model m.toral --json").out)
    assert facts["found_by"] == ["known"]
    assert 0 < facts["known_errors"][0] < 0.2
    TABLE[["g7", "g5", "g0", "g2", "g3"]].assign(g9=1.5).to_csv("new.csv", index=False)
    outcome = command("transform m.toral new.csv")
    assert outcome.err.count("3 are absent") == 1
    assert error(outcome.table.angle_1, TRUE[:, 0]) < 16


def test_a_marked_gap_is_an_unknown_angle():
    result = toral.fit(TABLE.fillna(-999), known="zt", known_period=24, missing_value=-999)
    assert error(result.table.angle_1, TRUE[:, 0]) < 9


def test_a_column_of_obs(command):
    anndata = pytest.importorskip("anndata")
    obs = pd.DataFrame({"stage": HOURS * 15}, [f"cell{j}" for j in range(240)])
    cells = anndata.AnnData(X, obs)
    cells.write_h5ad("a.h5ad")
    table = command("fit a.h5ad --known stage --known-period 360").table
    assert error(table.angle_1, TRUE[:, 0]) < 9
    same = toral.fit(cells, known="stage", known_period=360).table
    assert error(same.angle_1, table.angle_1.to_numpy()) < 1e-3


def test_a_series_in_nwb_is_brought_to_the_bins_and_plotted(command, tmp_path):
    pynwb = pytest.importorskip("pynwb")
    rng, times = np.random.default_rng(0), np.arange(12_000) / 100
    heading = np.cumsum(rng.normal(0, 0.06, len(times)))
    session = pynwb.NWBFile("test", "1", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    for unit in range(12):
        chance = 0.3 * np.exp(4 * np.cos(heading - TURN * unit / 12) - 4)
        session.add_unit(id=unit, spike_times=times[rng.random(len(times)) < chance])
    degrees = np.degrees(heading[4000:]) % 360
    series = {"unit": "degrees", "rate": 100.0, "starting_time": 40.0}
    session.add_acquisition(pynwb.TimeSeries(name="heading", data=degrees, **series))
    with pynwb.NWBHDF5IO("a.nwb", "w") as file:
        file.write(session)
    table = command("fit a.nwb --known acquisition/heading --report a.html").table
    true, known = np.interp(table.time, times, heading), table["acquisition/heading"]
    assert known.isna().equals(table.time < 40)
    assert error(known.dropna(), true[table.time > 40]) < 3
    assert error(table.angle_1[table.time < 40], true[table.time < 40]) < 12
    assert "Against the known angle" in (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "'acquisition/heading'" in command("fit a.nwb --known tail").err


def test_resampling_goes_round_the_circle_and_leaves_gaps():
    times, turns = np.array([0.0, 1, 2, 3, 20, 21]), np.array([0.9, 0.1, 0.2, np.nan, 0.5, 0.5])
    found = at_rows(times, turns, np.array([-1, 0.5, 1.5, 10, 20.5, 22]), 0.1)
    np.testing.assert_allclose(
        (found + 0.25) % 1 - 0.25, [np.nan, 0, 0.15, np.nan, 0.5, np.nan], atol=1e-12
    )
    assert at_rows(times, turns, np.array([1.5]), 2)[0] == pytest.approx(0.15)


def test_a_table_with_times_is_decoded_as_a_series():
    rng = np.random.default_rng(1)
    true = np.cumsum(rng.normal(0, 0.1, 1000))
    table = pd.DataFrame(np.c_[np.cos(true), np.sin(true)] + rng.normal(0, 0.4, (1000, 2)))
    table = table.add_prefix("x").assign(time=np.arange(1000) / 10, heading=true)
    result = toral.fit(table, known="heading")
    assert says(str(result), "held-out", "time")
    assert error(result.table.angle_1, true) < 10


def test_the_report_of_points_that_cannot_be_decoded(tmp_path):
    with pytest.warns(toral.ToralWarning, match="cannot be decoded"):
        toral.fit(X, known=np.random.default_rng(5).uniform(0, TURN, 240), report="a.html")
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "<h1>What was known cannot be decoded</h1>" in page
    assert "The persistence diagram" not in page


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--known zt --align zt", "give one"),
        ("--known-period 24", "Add --known"),
        ("--known zt --known-period 0", "whole turn"),
        ("--known zt --paper", "--paper"),
        ("--known zt --stream", "in memory"),
        ("--known ZZ", "no column 'ZZ'"),
        ("--known stage", "'G1' is not a number"),
        ("--align row --known-period 7 --carry zt", "matches none"),
    ],
)
def test_what_cannot_work_is_named(command, flags, message):
    TABLE.assign(stage="G1", row=np.arange(240) % 7).to_csv("a.csv", index=False)
    outcome = command(f"fit a.csv {flags}")
    assert outcome.code == 2
    assert message in outcome.err


def test_hours_without_their_period_are_refused(command):
    outcome = command("fit a.csv --known zt")
    assert outcome.code == 2
    assert "--known-period 24 for hours" in outcome.err


@pytest.mark.parametrize("order", [np.sort, np.array])
@pytest.mark.parametrize(("low", "high"), [(0, 360), (-180, 180), (0, 24)])
def test_degrees_and_hours_are_never_taken_for_radians(order, low, high):
    known = order(np.random.default_rng(0).uniform(low, high, 400))
    turn = 2 * np.pi * known / (high - low)
    table = pd.DataFrame({"x": np.cos(turn), "y": np.sin(turn)})
    with pytest.raises(ValueError, match=facts("radians")):
        toral.ToroidalCoordinates().fit(table, known=known)
    if high > 24:
        found = toral.fit(table.assign(heading_deg=known), known="heading_deg").table.angle_1
        assert abs(np.exp(1j * found) - np.exp(1j * turn)).max() < 0.05
