"""C3D files whose header does not tell the whole story."""

import struct
from pathlib import Path

import ezc3d
import numpy as np
import pytest
from facts import says

import toral

pytestmark = pytest.mark.filterwarnings("error")
LONG = 65_601  # more frames than the header can count, and no whole number of blocks


def save(n_frames, n_markers=1, n_analogs=0, n_rotations=0, **trial):
    """At 50 Hz, with the analog channels at 200 Hz. Each value is its sample's number, from 1."""
    capture = ezc3d.c3d()
    parameters, data = capture["parameters"], capture["data"]
    parameters["POINT"]["RATE"]["value"] = [50]
    parameters["POINT"]["LABELS"]["value"] = [f"m{j}" for j in range(n_markers)]
    data["points"] = np.ones((4, n_markers, n_frames))
    data["points"][:3] *= np.arange(1, n_frames + 1)
    if n_analogs:
        parameters["ANALOG"]["RATE"]["value"] = [200]
        parameters["ANALOG"]["LABELS"]["value"] = [f"a{j}" for j in range(n_analogs)]
        data["analogs"] = np.tile(np.arange(1.0, 4 * n_frames + 1), (1, n_analogs, 1))
    if n_rotations:
        capture.add_parameter("ROTATION", "RATE", [50.0])
        data["rotations"] = np.tile(np.eye(4)[..., None, None], (1, 1, n_rotations, n_frames))
    for end, frame in trial.items():
        words = ezc3d.ezc3d.Parameter(f"ACTUAL_{end.upper()}_FIELD")
        words.set(ezc3d.ezc3d.VecInt([frame % 2**16, frame // 2**16]))
        parameters.add_parameter("TRIAL", words)
    capture.write("a.c3d")


def overwrite(place, value):
    with open("a.c3d", "r+b") as file:
        file.seek(place)
        file.write(value)


def set_parameter(name, value):
    """The first single number of that name, which is in the group POINT."""
    overwrite(Path("a.c3d").read_bytes().index(name) + len(name) + 4, value)


def test_a_force_plate_without_markers_has_its_own_rate():
    save(30, n_markers=0, n_analogs=2)
    set_parameter(b"RATE", bytes(4))
    data = toral.read("a.c3d")
    assert (data.kind, data.rate, data.notes) == ("signal", 200, ())
    assert data.points[:, 1].tolist() == list(range(1, 121))


def test_a_long_recording_is_read_to_its_last_frame_and_no_further():
    save(LONG, n_rotations=1)
    for _ in ("with the rotations", "and with a block of them"):
        data = toral.read("a.c3d")
        assert np.array_equal(data.points[:, 0], np.arange(1, LONG + 1))
        assert not data.notes
        Path("a.c3d").write_bytes(Path("a.c3d").read_bytes()[: -68 * LONG + 512])


def test_a_long_trial_that_starts_late_is_counted_by_its_parameters(said_of):
    save(600, start=65_001, end=65_600)
    overwrite(6, struct.pack("<2H", 65_001, 65_535))
    set_parameter(b"FRAMES", struct.pack("<H", 535))
    assert toral.read("a.c3d").points[:, 0].tolist() == list(range(1, 601))
    Path("a.c3d").write_bytes(Path("a.c3d").read_bytes()[:-512])
    assert "truncated" in said_of("a.c3d")


def test_rotations_are_passed_over_whether_they_are_whole_or_cut(said_of):
    save(500, n_rotations=10)
    assert toral.read("a.c3d").points[:, 0].tolist() == list(range(1, 501))
    Path("a.c3d").write_bytes(Path("a.c3d").read_bytes()[:5000])
    assert says(said_of("a.c3d"), "truncated")
    save(5, n_markers=0, n_rotations=1)
    assert says(said_of("a.c3d"), "rotations")


def test_a_header_that_counts_too_few_frames_loses_none():
    save(30)
    overwrite(6, bytes(4))
    assert len(toral.read("a.c3d")) == 30
