"""Spikes are counted only where they were observed, trial by trial, and in the right unit."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pynwb
import pytest
from facts import facts, says

import toral


def read(columns, **options):
    pd.DataFrame(columns).to_csv("a.csv", index=False)
    return toral.read("a.csv", **options)


def regular(seconds, units=(1, 2)):
    """Unit k fires k times in each second."""
    pairs = [(k, t) for k in units for t in (np.arange(k * seconds) + 0.5) / k]
    return pd.DataFrame(pairs, columns=["unit", "time"])


@pytest.mark.parametrize(
    ("name", "factor"),
    [("t_msec", 1e3), ("Time [milliseconds]", 1e3), ("spikeTimeUs", 1e6), ("time (min)", 1 / 60)],
)
def test_the_unit_in_a_columns_name(name, factor):
    spikes = regular(5)
    data = read({"unit": spikes.unit, name: spikes.time * factor}, bin=1)
    assert data.points.tolist() == [[1, 2]] * 5


def test_the_unit_in_a_row_below_the_header_and_a_unit_that_is_no_time():
    Path("a.csv").write_text("cell,time\n(no),(ms)\n" + "3,500\n3,1500\n4,1700\n")
    assert toral.read("a.csv", bin=1).points.tolist() == [[1, 0], [1, 1]]
    with pytest.raises(ValueError, match=facts("samples", "rate")):
        read(regular(5).rename(columns={"time": "spike_time_samples"}))


def test_spikes_in_every_tick_of_the_clock_are_still_spikes():
    rng = np.random.default_rng(0)
    data = read({"unit": rng.integers(0, 9, 5000), "t_ms": rng.integers(0, 1000, 5000)})
    assert (data.points.shape, data.points.sum()) == ((25, 9), 5000)


@pytest.mark.parametrize("start", [0, 4321, 1_700_000_000])
@pytest.mark.parametrize("width", [0.01, 0.03, 0.1])
def test_a_spike_on_an_edge_belongs_to_the_bin_that_starts_there(start, width):
    times = (start // width + np.arange(500)) * width
    assert read({"unit": 1, "spike_time": times.round(3)}, bin=width).points.tolist() == [[1]] * 500


def trials():
    parts = [regular(2 + trial % 2).assign(trial=trial) for trial in (1, 2, 10)]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("options", [{}, {"groups": "trial"}])
def test_trials_are_counted_apart_each_for_its_own_length(options):
    data = read(trials().sample(frac=1, random_state=0), bin=1, **options)
    assert data.points.tolist() == [[1, 2]] * 7
    assert data.groups.tolist() == ["1"] * 3 + ["2"] * 2 + ["10"] * 2
    assert data.carried["time"].tolist() == [0.5, 1.5, 2.5, 0.5, 1.5, 0.5, 1.5]
    assert read(trials(), bin=1, during="1:").groups.tolist() == ["1", "1", "2", "10"]
    assert read(trials()).kind == "spikes"


def test_trials_that_are_numbered_afresh_in_each_condition():
    table = pd.concat([trials().assign(condition=name) for name in ("left", "right")])
    data = read(table, bin=1)
    assert (data.points.tolist(), len(set(data.groups))) == ([[1, 2]] * 14, 6)
    by_condition = read(table, bin=1, groups="condition")
    assert (len(set(by_condition.groups)), len(set(by_condition.segments))) == (2, 6)


def test_conditions_that_take_turns_on_one_clock_make_no_silence():
    table = regular(40)
    table["condition"] = np.where(table.time // 10 % 2, "dark", "light")
    for options in ({}, {"groups": "condition"}):
        assert (data := read(table, bin=1, **options)).points.tolist() == [[1, 2]] * 40
    assert data.groups[::10].tolist() == ["light", "dark"] * 2


def test_a_column_that_may_hold_trials_is_named():
    data = read(trials().rename(columns={"trial": "Durchgang"}), bin=1)
    assert "Left out: 'Durchgang'" in " ".join(data.notes)


def test_stray_spikes_make_no_bins_unless_they_are_asked_for():
    table = pd.concat([regular(100), pd.DataFrame({"unit": 1, "time": [-4e5, 1e6]})])
    data = read(table, bin=1)
    assert data.points.tolist() == [[1, 2]] * 100
    assert says(" ".join(data.notes), 2, "stray")
    assert read(table, bin=1000, during="0:2e6").points.sum() == 301


def test_the_night_between_two_sessions_is_no_silence():
    table = pd.concat([regular(100), regular(50).eval("time = time + 86400")])
    data = read(table, bin=1)
    assert data.points.tolist() == [[1, 2]] * 150
    assert data.groups[[99, 100]].tolist() == ["1", "2"]


def save_nwb(observed, invalid=()):
    session = pynwb.NWBFile("test", "1", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    for (unit, spikes), intervals in zip(regular(10).groupby("unit"), observed, strict=True):
        session.add_unit(id=unit, spike_times=spikes.time.tolist(), obs_intervals=intervals)
    for start, stop in invalid:
        session.add_invalid_time_interval(start, stop)
    session.add_acquisition(pynwb.TimeSeries(name="lfp", data=np.arange(10), unit="V", rate=1.0))
    with pynwb.NWBHDF5IO("a.nwb", "w") as file:
        file.write(session)


def test_time_that_an_nwb_unit_was_not_observed_is_missing():
    save_nwb([[[0.0, 2.0], [2.0, 4.5], [8.0, 10.0]], [[3.0, 6.0]]])
    data = toral.read("a.nwb", bin=1)
    assert data.carried["time"].tolist() == [0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 8.5, 9.5]
    assert np.nan_to_num(data.points).T.tolist() == [
        [1, 1, 1, 1, 0, 0, 1, 1],
        [0, 0, 0, 2, 2, 2, 0, 0],
    ]
    assert np.isnan(data.points).sum() == 7
    assert (data.segments.tolist(), data.groups) == ([0] * 6 + [1] * 2, None)


def test_invalid_times_hold_no_data():
    save_nwb([[[0.0, 10.0]]] * 2, [(2.0, 4.2)])
    assert toral.read("a.nwb", bin=1).carried["time"].tolist() == [
        0.5,
        1.5,
        5.5,
        6.5,
        7.5,
        8.5,
        9.5,
    ]
    assert np.flatnonzero(toral.read("a.nwb", array="lfp").missing).tolist() == [2, 3, 4]


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("cluster_groups.csv", "cluster_id\tgroup\n1\tnoise\n2\tgood\n"),
        ("cluster_groups.csv", "cluster_id,group\r\n1,Noise\r\n2,\r\n"),
        ("cluster_info.tsv", "cluster_id\tKSLabel\tgroup\n1\tgood\tnoise\n2\tmua\tgood\n"),
    ],
)
def test_the_noise_of_any_version_of_phy_is_left_out(name, labels):
    np.save("spike_times.npy", (regular(5).time * 100).to_numpy(int))
    np.save("spike_clusters.npy", regular(5).unit)
    Path("params.py").write_text("sample_rate = 100\n")
    Path(name).write_text(labels)
    assert toral.read(".").feature_names == ("unit_2",)


@pytest.mark.parametrize("options", [{"bin": 0}, {"during": "50:60"}])
def test_a_wrong_option_does_not_blame_the_file(options):
    with pytest.raises(ValueError, match=r"^a\.csv: (bin|during)="):
        read(regular(5), **options)
