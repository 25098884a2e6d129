"""Imaging, EEG, motion capture, and channels of several rates."""

import gzip
import pickle
import sys
from pathlib import Path

import edfio
import ezc3d
import mne
import numpy as np
import pytest
import tifffile
import wfdb
from facts import facts, says

import toral
from toral.recording.convert import as_recording

WAVES = np.c_[np.sin(np.arange(400) / 5), np.cos(np.arange(400) / 9), np.sin(np.arange(400) / 7)]


def save_plane(folder, traces, settings, name="ops.npy"):
    """Its second region is no cell, and the neuropil is 10 throughout."""
    Path(folder).mkdir(parents=True)
    np.save(f"{folder}/F.npy", traces.T + 100)
    np.save(f"{folder}/Fneu.npy", np.full(traces.T.shape, 10.0))
    np.save(f"{folder}/spks.npy", traces.T.clip(0))
    np.save(f"{folder}/iscell.npy", [[1, 0.9], [0, 0.2], [1, 0.7]])
    np.save(f"{folder}/{name}", {"meanImg": np.ones((4, 4)), "tau": np.float64(1), **settings})


@pytest.mark.parametrize("path", [".", "suite2p", "suite2p/plane0", "suite2p/plane0/F.npy"])
@pytest.mark.parametrize("rate", [15, 7.5, np.float64(7.5), np.float32(7.5), np.int64(15)])
def test_suite2p_gives_its_cells_less_their_neuropil_and_unpickles_nothing(monkeypatch, path, rate):
    save_plane("suite2p/plane0", WAVES, {"fs": rate, "neucoeff": 0.5})
    for loader in ("load", "loads", "Unpickler"):
        monkeypatch.setattr(pickle, loader, None)
    data = toral.read(path)
    assert np.allclose(data.points, WAVES[:, [0, 2]] + 95)
    assert (data.rate, data.feature_names, data.kind) == (rate, ("roi_0", "roi_2"), "signal")


def test_suite2p_with_several_planes_other_traces_and_newer_settings():
    settings = {"fs": 4.0, "extraction": {"neuropil_coefficient": 0.8}}
    save_plane("plane0", WAVES, settings, "settings.npy")
    save_plane("plane1", -WAVES[:-1], {})
    data = toral.read(".")
    assert np.allclose(data.points, np.c_[WAVES[:-1, ::2], -WAVES[:-1, ::2]] + 92)
    assert (data.rate, data.feature_names[2]) == (4, "plane1_roi_0")
    for data in (toral.read("plane0", array="spks"), toral.read("plane0/spks.npy")):
        assert np.array_equal(data.points, WAVES[:, ::2].clip(0))
    with pytest.raises(ValueError, match=facts("transpose", "suite2p")):
        toral.read("plane0/F.npy", transpose=True)
    assert toral.read("plane1").time_unit == "frames"
    np.save("plane1/iscell.npy", np.ones((5, 2)))
    with pytest.raises(ValueError, match=facts("'plane1'", "cells")):
        toral.read(".")


def test_a_folder_of_frames_stays_one_though_suite2p_wrote_into_it():
    save_plane("suite2p/plane0", WAVES, {})
    for number in range(3):
        tifffile.imwrite(f"{number}.tif", np.full((5, 6), number, np.uint8))
    assert toral.read(".").points.shape == (3, 30)


def raw():
    recording = mne.io.RawArray(
        WAVES.T * 1e-5, mne.create_info(["Fz", "Cz", "Pz"], 100, "eeg"), verbose=False
    )
    return recording.set_annotations(mne.Annotations([1, 3], [1.5, 0], ["rest", "beep"]))


def export(name, recording):
    if name.endswith(".fif"):
        recording.save(name, verbose="error")
    else:
        recording.export(name, verbose="error")


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", ["a.vhdr", "a.set", "a.fif"])
def test_eeg_has_its_channels_as_columns_and_its_annotations_as_epochs(name, capfd, said_of):
    export(name, raw())
    capfd.readouterr()
    data = toral.read(name)
    assert np.allclose(data.points * 1e5, WAVES, atol=1e-5)
    assert (data.rate, data.feature_names, data.units) == (100, ("Fz", "Cz", "Pz"), ("V",) * 3)
    assert "truncated" not in " ".join(data.notes)
    (epoch,) = data.epoch_names
    assert np.array_equal(toral.read(name, during=epoch, columns="Cz"), data.points[100:250, 1:2])
    assert capfd.readouterr() == ("", "")
    samples = Path(name.replace(".vhdr", ".eeg"))
    assert np.array_equal(toral.read(samples), data)
    samples.write_bytes(samples.read_bytes()[:-1001])
    assert "truncated" in said_of(name)


@pytest.mark.parametrize(("name", "n_bytes"), [("a.eeg", 12 * 150), ("a.fif", 56 + 16 + 12 * 100)])
def test_eeg_that_is_cut_between_two_samples(name, n_bytes):
    export(name.replace(".eeg", ".vhdr"), raw())
    Path(name).write_bytes(Path(name).read_bytes()[:-n_bytes])
    assert says(" ".join(toral.read(name).notes), "truncated")


def test_a_fif_file_of_averages_is_refused_for_what_it_holds(said_of):
    mne.EvokedArray(WAVES.T, raw().info).save("a-ave.fif", verbose="error")
    assert "neither a recording nor its trials" in said_of("a-ave.fif")


def test_a_fif_file_gives_what_its_raw_gives():
    recording = raw().set_channel_types({"Pz": "stim"}, on_unit_change="ignore")
    recording.annotations.append(0.5, 0.1, "BAD_blink")
    recording = mne.concatenate_raws([recording, recording.copy()], verbose=False)
    recording.info["bads"] = ["Fz"]
    recording.save("a.fif", fmt="double", verbose="error")
    Path("packed.gz").write_bytes(gzip.compress(Path("a.fif").read_bytes()))
    data, direct = toral.read("packed.gz"), as_recording(recording)
    assert data.feature_names == direct.feature_names == ("Cz",)
    assert np.array_equal(data.points, direct.values, equal_nan=True)
    assert (data.missing.sum(), data.segments.tolist()) == (20, [0] * 400 + [1] * 400)
    assert "'Fz' (bad), 'Pz' (triggers)" in data.notes[0]
    assert toral.read("a.fif", columns="Fz", carry="Pz").points.shape == (800, 1)


@pytest.mark.parametrize("name", ["a-epo.fif", "a.set"])
def test_eeg_that_was_cut_into_trials(name):
    events = np.c_[np.arange(4) * 100, [0] * 4, [1, 2, 2, 1]]
    trials = mne.EpochsArray(
        WAVES.reshape(4, 100, 3).transpose(0, 2, 1) * 1e-5, raw().info, events,
        event_id={"left": 1, "right": 2}, verbose=False,
    )  # fmt: skip
    export(name, trials)
    data = toral.read(name)
    assert np.allclose(data.points * 1e5, WAVES, atol=1e-5)
    assert "truncated" not in " ".join(data.notes)
    assert data.groups[::100].tolist() == list("1234")
    assert toral.read(name, during="right").groups.tolist() == ["2"] * 100 + ["3"] * 100


def save_c3d(path="a.c3d"):
    capture, points = ezc3d.c3d(), np.ones((4, 4, 400))
    points[:3, 0], points[:3, 1], points[:3, 2] = WAVES.T, 2 * WAVES.T, np.nan
    points[:3, 1, 7] = np.nan
    parameters = capture["parameters"]
    parameters["POINT"]["RATE"]["value"], parameters["POINT"]["UNITS"]["value"] = [50], ["mm"]
    parameters["POINT"]["LABELS"]["value"] = ["heel", "toe", "lost", "LKneeAngles"]
    capture.add_parameter("POINT", "ANGLES", ["LKneeAngles"])
    parameters["ANALOG"]["RATE"]["value"], parameters["ANALOG"]["LABELS"]["value"] = [200], ["EMG"]
    capture["data"]["points"], capture["data"]["analogs"] = points, np.arange(1600.0)[None, None]
    capture.write(path)


def test_c3d_gives_its_markers_and_on_request_its_other_channels(said_of):
    save_c3d()
    data = toral.read(Path("a.c3d").rename("walk"))
    assert data.feature_names == ("heel_x", "heel_y", "heel_z", "toe_x", "toe_y", "toe_z")
    assert (data.kind, data.rate, data.units[0]) == ("poses", 50, "mm")
    assert np.flatnonzero(data.missing).tolist() == [7]
    assert np.allclose(data.points[8:], np.c_[WAVES, 2 * WAVES][8:], atol=1e-6)
    muscle = toral.read("walk", columns="EMG", during="1:2")
    assert (muscle.points.ravel().tolist(), muscle.rate) == (list(range(200, 400)), 200)
    assert toral.read("walk", columns="LKnee*").points.shape == (400, 3)
    Path("walk").write_bytes(Path("walk").read_bytes()[:-3000])
    assert "truncated" in said_of("walk")


def test_wfdb_keeps_each_sample_of_a_frame():
    channels = [WAVES[:, 0], WAVES[::4, 1], WAVES[::4, 2]]
    wfdb.wrsamp(
        "a", 25, ["mV"] * 3, ["ecg", "abp", "resp"], e_p_signal=channels, samps_per_frame=[4, 1, 1],
        fmt=["16"] * 3, adc_gain=[1e4] * 3, baseline=[0] * 3,
    )  # fmt: skip
    data = toral.read("a.hea")
    assert (data.rate, data.feature_names) == (100, ("ecg", "abp", "resp"))
    assert np.allclose(data.points[:, 0], WAVES[:, 0], atol=1e-4)
    assert "'abp' (25 Hz)" in data.notes[0]
    assert toral.read("a.hea", columns="abp,resp").rate == 25
    assert np.allclose(data.points[:-3], WAVES[:-3], atol=0.05)


def test_edf_interpolates_its_slow_channels_holds_its_labels_and_takes_latin_1():
    slow = [edfio.EdfSignal(np.arange(4.0), 1, label=f"trend {j}") for j in range(3)]
    stage = edfio.EdfSignal(
        np.array([2.0, 2, 5, 5]), 1, label="stage", physical_range=(-32768, 32767)
    )
    marks = [edfio.EdfAnnotation(1, 2, "réveil"), edfio.EdfAnnotation(3, 1, "x" * 30)]
    edfio.Edf(
        [edfio.EdfSignal(WAVES[:, 0], 100, label="EEG"), *slow, stage], annotations=marks
    ).write("a.edf")
    content = Path("a.edf").read_bytes()
    Path("a.edf").write_bytes(content.replace("réveil\x14".encode(), b"r\xe9veil\x14\0"))
    data = toral.read("a.edf", groups="stage")
    assert (data.feature_names[:2], data.epoch_names[0]) == (("EEG", "trend 0"), "réveil")
    assert np.allclose(data.points[:300, 1:].T, np.arange(300) / 100, atol=1e-4)
    assert data.groups.tolist() == ["2"] * 200 + ["5"] * 200


def test_bdf_takes_latin_1_and_keeps_its_samples():
    marks = [edfio.EdfAnnotation(2, 1, "müde"), edfio.EdfAnnotation(0, 1, "x" * 30)]
    content = edfio.Bdf([edfio.BdfSignal(WAVES[:, 0], 100)], annotations=marks).to_bytes()
    Path("a.bdf").write_bytes(content.replace("müde\x14".encode(), b"m\xfcde\x14\0"))
    assert np.allclose(toral.read("a.bdf", during="müde"), WAVES[200:300, :1], atol=1e-5)


@pytest.mark.parametrize(("name", "mark"), [("a.nwb", b""), ("a.h5", b"nwb_version")])
def test_all_that_a_file_needs_is_named_at_once(monkeypatch, name, mark):
    Path(name).write_bytes(b"\x89HDF\r\n\x1a\n" + mark)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match=r'pip install "h5py>=[^"]*" "pynwb>='):
        toral.read(name)


def test_a_wide_array_that_is_smooth_along_its_rows_is_pointed_out():
    noise = np.random.default_rng(0).normal(size=(3, 400))
    for array, is_noted in [(WAVES.T + noise / 2, True), (WAVES, False), (noise, False)]:
        np.save("a.npy", array), np.savetxt("a.txt", array)
        for name in ("a.npy", "a.txt"):
            assert ("transpose=True" in " ".join(toral.read(name).notes)) == is_noted
    np.save("a.npy", WAVES)
    assert not toral.read("a.npy", transpose=True).notes
