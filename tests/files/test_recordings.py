"""Spikes, signals and poses."""

import datetime
import gzip
import pickle
from pathlib import Path

import edfio
import h5py
import netCDF4
import numpy as np
import pandas as pd
import pynwb
import pytest
import soundfile
import wfdb
from facts import facts, says

import toral
from toral.files.reader import stream_file
from toral.recording.request import Request

SPIKES = {3: [0.1, 0.2, 1.7, 3.9], 8: [0.6, 2.1, 2.2, 2.3]}
COUNTS = [[2, 1], [1, 0], [0, 3], [1, 0]]  # in bins of one second
TIMES, UNITS = np.concatenate(list(SPIKES.values())), np.repeat(list(SPIKES), 4)
WAVES = np.c_[np.sin(np.arange(200) / 5), np.cos(np.arange(200) / 9)] * 0.9


def save_nwb():
    session = pynwb.NWBFile("test", "1", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    for unit, times in (SPIKES | {9: []}).items():
        session.add_unit(id=unit, spike_times=times)
    for start, stop, tag in [(0.0, 1.0, "run"), (1.0, 2.0, "rest"), (2.0, 4.0, "run")]:
        session.add_epoch(start, stop, [tag])
    raw = np.arange(8, dtype=np.int16).reshape(4, 2)
    series = {"unit": "V", "conversion": 0.5, "offset": 1.0, "rate": 2.0, "starting_time": 1.0}
    session.add_acquisition(pynwb.TimeSeries(name="lfp", data=raw, **series))
    channel = pynwb.ophys.OpticalChannel(name="green", description="", emission_lambda=500.0)
    scope = session.create_device("scope")
    plane = session.create_imaging_plane(
        name="plane", optical_channel=channel, description="", device=scope,
        excitation_lambda=900.0, indicator="GCaMP", location="V1",
    )  # fmt: skip
    module = session.create_processing_module("ophys", "")
    module.add(segmentation := pynwb.ophys.ImageSegmentation())
    cells = segmentation.create_plane_segmentation("", plane, "cells")
    for roi in (11, 12):
        cells.add_roi(id=roi, image_mask=np.ones((2, 2)))
    rois = cells.create_roi_table_region("", [0, 1])
    times = np.arange(200) / 10
    module.add(
        pynwb.ophys.RoiResponseSeries(name="dff", data=WAVES, rois=rois, unit="", timestamps=times)
    )
    with pynwb.NWBHDF5IO("a.nwb", "w") as file:
        file.write(session)


def test_nwb_units_epochs_series_and_traces():
    save_nwb()
    data = toral.read("a.nwb", bin=1)
    assert data.points.tolist() == [[*row, 0] for row in COUNTS]
    assert data.feature_names == ("unit_3", "unit_8", "unit_9")
    assert (data.kind, data.rate, data.time_unit) == ("spikes", 1, "s")
    assert "'rest' (1 to 2 s)" in " ".join(data.notes)
    assert toral.read("a.nwb").points.sum() == 8
    run = toral.read("a.nwb", bin=1, during="run")
    assert (run.carried["time"].tolist(), run.groups.tolist()) == ([0.5, 2.5, 3.5], ["1", "2", "2"])
    assert toral.read("a.nwb", bin=0.5, during="2:3").points[:, 1].tolist() == [3, 0]
    lfp = toral.read("a.nwb", array="lfp", during="rest")
    assert (lfp.points.tolist(), lfp.rate, lfp.units) == ([[1, 1.5], [2, 2.5]], 2, ("V", "V"))
    traces = toral.read("a.nwb", array="dff")
    assert np.array_equal(traces.points, WAVES)
    assert traces.feature_names == ("roi_11", "roi_12")
    assert toral.read("a.nwb", array="acquisition/lfp/data").points[3].tolist() == [6, 7]
    for options, message in [
        ({"during": "sleep"}, "no epoch 'sleep'.*'run'"),
        ({"during": "50:60"}, "holds nothing"),
        ({"bin": 0}, "not a length of time"),
        ({"bin": 1e-12}, "limit"),
        ({"array": "eeg"}, "no array 'eeg'.*lfp"),
    ]:
        with pytest.raises(ValueError, match=message):
            toral.read("a.nwb", **options)


def test_a_phy_folder_without_its_noise_and_without_running_its_parameters():
    np.save("spike_times.npy", np.rint(np.r_[TIMES, 1] * 30_000).astype(np.uint64)[:, None])
    np.save("spike_clusters.npy", np.r_[UNITS, 5])
    with pytest.raises(ValueError, match=facts("rate", "unknown")):
        toral.read(".")
    Path("params.py").write_text("raise SystemExit\nsample_rate = 30000.\n")
    Path("cluster_group.tsv").write_text("cluster_id\tgroup\n3\tgood\n5\tnoise\n")
    assert toral.read(".", bin=1).points.tolist() == COUNTS


@pytest.mark.parametrize(
    "columns",
    [
        {"unit": UNITS, "time": TIMES},
        {"spike_time_ms": TIMES * 1000, "cluster_id": UNITS, "amplitude": TIMES},
        {"neuron": [f"n{unit}" for unit in UNITS], "t": TIMES},
    ],
)
def test_a_table_of_spikes(columns):
    pd.DataFrame(columns).to_csv("a.csv", index=False)
    assert toral.read("a.csv").kind == "spikes"
    assert toral.read("a.csv", bin=1).points.tolist() == COUNTS


def test_measurements_in_long_form_are_not_spikes():
    pd.DataFrame({"unit": UNITS, "time": TIMES, "rate": TIMES**2}).to_csv("a.csv", index=False)
    assert toral.read("a.csv").kind is None
    pd.DataFrame({"time": np.arange(40) / 2, "cell": np.arange(40) % 3}).to_csv(
        "a.csv", index=False
    )
    assert toral.read("a.csv").feature_names == ("cell",)
    pd.DataFrame(WAVES, columns=["x", "y"]).to_csv("a.csv", index=False)
    with pytest.raises(ValueError, match=r"bin=\.\.\. does not apply"):
        toral.read("a.csv", bin=1)


def save_edf(path, *others):
    signals = [
        edfio.EdfSignal(w, 50, label=n, physical_dimension="mV")
        for n, w in zip("ab", WAVES.T, strict=True)
    ]
    edfio.Edf([*signals, *others], annotations=[edfio.EdfAnnotation(1, 2, "REM")]).write(path)


SIGNALS = {
    "a.wav": lambda path: soundfile.write(path, WAVES, 50, "PCM_24"),
    "a.flac": lambda path: soundfile.write(path, WAVES, 50),
    "a.edf": save_edf,
    "a.hea": lambda _: wfdb.wrsamp("a", 50, ["mV", "mV"], ["a", "b"], WAVES, fmt=["16", "16"]),
}


@pytest.mark.filterwarnings("ignore::UserWarning:edfio")
@pytest.mark.parametrize("name", SIGNALS)
def test_a_signal_has_its_rate_and_is_not_cut_in_silence(name, said_of):
    SIGNALS[name](name)
    data = toral.read(name)
    assert np.allclose(data.points, WAVES, atol=1e-4)
    assert (data.kind, data.rate, data.time_unit) == ("signal", 50, "s")
    if name in ("a.edf", "a.hea"):
        assert (data.feature_names, data.units) == (("a", "b"), ("mV", "mV"))
    part = toral.read(name, during="1:3", columns=[1])
    assert np.array_equal(part.points, data.points[50:150, 1:])
    assert part.carried["time"][0] == 1
    if name != "a.hea":
        Path("packed.gz").write_bytes(gzip.compress(Path(name).read_bytes()))
        assert np.array_equal(toral.read("packed.gz").points, data.points)
    samples = Path(name.replace(".hea", ".dat"))
    samples.write_bytes(samples.read_bytes()[:-150])
    assert "truncated" in said_of(name)


def test_edf_channels_of_another_rate_and_annotations():
    save_edf("a.edf", edfio.EdfSignal(np.arange(4.0), 1, label="oxygen"))
    assert says(toral.read("a.edf").notes[0], "50 Hz", "'oxygen'", "1 Hz")
    data = toral.read("a.edf", columns="oxygen,a", during="REM")
    assert np.allclose(data.points, np.c_[np.arange(50, 150) / 50, WAVES[50:150, 0]], atol=1e-3)


@pytest.mark.parametrize("layout", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
@pytest.mark.parametrize(
    "packing", [{}, {"_Unsigned": "true", "scale_factor": 4e-5, "add_offset": -1.3}]
)
def test_netcdf_with_its_gaps_packing_and_times(layout, packing):
    with netCDF4.Dataset("a.nc", "w", format=layout) as root:
        root.createDimension("station", 2), root.createDimension("time", 200)
        root.createVariable("time", "f8", "time")[:] = np.arange(200)
        root["time"].units = "hours since 2001-02-03"
        kind, fill = ("i2", -1) if packing else ("f4", None)
        level = root.createVariable("level", kind, ("station", "time"), fill_value=fill)
        level.setncatts(packing | {"units": "m"})
        level[:] = np.ma.masked_where(WAVES[7, 1] == WAVES, WAVES).T
    data = toral.read("a.nc")
    assert np.flatnonzero(data.missing).tolist() == [7]
    assert np.allclose(data.points[8:], WAVES[8:], atol=1e-4)
    assert (data.kind, data.units) == ("signal", ("m", "m"))
    block = stream_file("a.nc", Request(), [], insist=True).block(slice(25, 40))
    assert np.array_equal(block.read(), data.points[25:40])
    assert block.carried["time"][0] == np.datetime64("2001-02-04T01")
    Path("a.nc").write_bytes(Path("a.nc").read_bytes()[:-900])
    with pytest.raises(ValueError, match="truncated"):
        toral.read("a.nc")


def test_netcdf_series_over_one_dimension_are_one_table():
    with netCDF4.Dataset("a.nc", "w") as root:
        root.createDimension("n", 200)
        root.createVariable("u", "f8", "n")[:], root.createVariable("v", "f8", "n")[:] = WAVES.T
    assert toral.read("a.nc").feature_names == ("u", "v")
    assert np.array_equal(toral.read("a.nc", array="v").points, WAVES[:, 1:])


def poses(*animals):
    levels = {
        "scorer": ["DLC"],
        "individuals": animals,
        "bodyparts": ["nose", "paw"],
        "coords": ["x", "y", "likelihood"],
    }
    levels = {name: level for name, level in levels.items() if level}
    columns = pd.MultiIndex.from_product(levels.values(), names=list(levels))
    table = pd.DataFrame(np.tile(np.c_[WAVES, np.ones(200)], len(columns) // 3), columns=columns)
    table.iloc[5, 5] = 0.1
    return table


def test_deeplabcuts_table():
    poses().to_csv("a.csv")
    data = toral.read("a.csv")
    assert (data.kind, data.feature_names) == ("poses", ("nose_x", "nose_y", "paw_x", "paw_y"))
    assert np.argwhere(np.isnan(data.points)).tolist() == [[5, 2], [5, 3]]
    assert np.array_equal(toral.read("a.csv", columns="nose_*").points, WAVES)
    poses("ann", "bob").to_csv("a.csv")
    assert toral.read("a.csv").feature_names[-1] == "bob_paw_y"


def test_deeplabcuts_hdf5_is_read_without_unpickling(monkeypatch):
    """The layout of pandas' format="table", in which the names are a pickled list."""
    table = poses()
    records = np.zeros(200, [("index", "i8"), ("values_block_0", "f8", 6)])
    records["index"], records["values_block_0"] = table.index, table
    with h5py.File("a.h5", "w") as root:
        root.attrs["PYTABLES_FORMAT_VERSION"] = np.bytes_("2.1")
        root["df/table"], root["df"].attrs["pandas_type"] = records, np.bytes_("frame_table")
        root["df/table"].attrs.update(
            values_block_0_kind=np.bytes_(pickle.dumps(list(table.columns), 0)),
            values_block_0_dtype=np.bytes_("float64"),
            index_kind=np.bytes_("integer"),
        )
    monkeypatch.setattr(pickle, "loads", None)
    data = toral.read("a.h5")
    assert data.feature_names == ("nose_x", "nose_y", "paw_x", "paw_y")
    assert np.flatnonzero(data.missing).tolist() == [5]


def test_deeplabcuts_table_after_a_spreadsheet():
    lines = poses().to_csv(sep="\t").replace("coords", "Coords ").splitlines()
    Path("a.txt").write_text("\n".join(["Mouse 3", *lines[:9], "\t" * 6, *lines[9:]]), "utf-16")
    assert np.array_equal(toral.read("a.txt", columns="nose_*").points, WAVES)


def test_deeplabcuts_cut_off_can_be_chosen():
    poses().to_csv("a.csv"), poses().to_hdf("a.h5", key="df", format="table")
    for name in ("a.csv", "a.h5"):
        counts = [toral.read(name, min_likelihood=p).missing.sum() for p in (0, 0.1, 0.2)]
        assert counts == [0, 0, 1]
    with pytest.raises(ValueError, match="between 0 and 1"):
        toral.read("a.csv", min_likelihood=60)
    pd.DataFrame(WAVES).to_hdf("b.h5", key="df")
    with pytest.raises(ValueError, match="does not apply"):
        toral.read("b.h5", min_likelihood=0.5)


@pytest.mark.parametrize(
    "layout", [{}, {"format": "table"}, {"format": "table", "data_columns": ["c"]}]
)
def test_a_frame_in_hdf5_keeps_the_order_of_its_columns_and_the_names_of_its_index(layout):
    frame = pd.DataFrame({"a": WAVES[:, 0], "b": np.arange(200) % 7, "c": WAVES[:, 1]})
    frame.set_axis(pd.Index(np.arange(200) / 8, name="time")).to_hdf("a.h5", key="df", **layout)
    data = toral.read("a.h5")
    assert np.array_equal(data.points, frame)
    assert (data.feature_names, data.time_columns) == (tuple("abc"), ("time",))
    levels = pd.MultiIndex.from_product([["m1", "m2"], np.arange(100) / 8], names=["mouse", "time"])
    frame.set_axis(levels).to_hdf("a.h5", key="df", mode="w", **layout)
    data = toral.read("a.h5", groups="mouse")
    assert np.array_equal(data.points, frame)
    assert (data.time_columns, data.groups[100]) == (("time",), "m2")


def test_netcdf_dates_are_no_features_and_a_saturated_value_is_no_gap():
    with netCDF4.Dataset("a.nc", "w") as root:
        root.createDimension("obs", 200)
        for name in ("launch", "T", "landing"):
            root.createVariable(name, "f8", "obs")[:] = np.arange(200)
        root["launch"].units = root["landing"].units = "days since 2020-01-01"
        root.createVariable("light", "u2", "obs")[:] = 65535
    data = toral.read("a.nc")
    assert (data.feature_names, data.points[1].tolist()) == (("T", "light"), [1, 65535])
    assert data.carried["time"][2] == np.datetime64("2020-01-03")


@pytest.mark.parametrize(
    "layout", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]
)
@pytest.mark.parametrize("length", [None, 201])
@pytest.mark.parametrize("kinds", [["i2"], ["i2", "f8"]])
def test_classic_netcdf_that_lacks_any_of_its_values_is_refused(layout, length, kinds):
    with netCDF4.Dataset("a.nc", "w", format=layout) as root:
        root.createDimension("n", length), root.setncatts({"title": "odd", "gains": [1.0, 2.0]})
        for kind in kinds:
            root.createVariable(kind, kind, "n")[:] = np.arange(201) % 5
    assert len(toral.read("a.nc")) == 201
    Path("a.nc").write_bytes(Path("a.nc").read_bytes()[:-3])
    with pytest.raises(ValueError, match="truncated"):
        toral.read("a.nc")
