"""Each kind of file goes to its estimator with its preparation, which the model repeats."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from facts import says
from scipy import io, sparse
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import toral
from toral import datasets

RNG = np.random.default_rng(0)
TURN = RNG.uniform(0, 2 * np.pi, (400, 1))
RING = np.c_[np.cos(TURN), np.sin(TURN)] + RNG.normal(0, 0.05, (400, 2))


def error(table, truth=TURN):
    return datasets.error_in_degrees(table.filter(like="angle").to_numpy(), truth).max()


def points_of(model, path):
    return model.preprocess(model.new_recording(toral.read(path))).points.read()


def test_raw_counts_are_normalised_and_stay_sparse(command):
    depth = RNG.uniform(5, 50, (400, 1))
    counts = RNG.poisson(depth * np.exp(np.cos(TURN - np.arange(30) * np.pi / 15)))
    io.mmwrite("a.mtx", sparse.coo_array(counts))
    result = command("fit a.mtx --model m.toral --tuning t.csv --units degrees")
    assert "--no-normalize" in result.err
    assert error(np.radians(result.table)) < 10
    assert command("transform m.toral a.mtx --units degrees").out == result.out
    model, totals = toral.load("m.toral"), counts.sum(axis=1, keepdims=True)
    points = points_of(model, "a.mtx")
    assert np.allclose(points.toarray(), np.log1p(counts / totals * np.median(totals)))
    peaks = pd.read_csv("t.csv", index_col="feature").peak
    assert abs((peaks["column_16"] - peaks["column_1"]) % 360 - 180) < 15
    command("fit a.mtx --no-normalize --standardize --paper --model m.toral")
    points = points_of(toral.load("m.toral"), "a.mtx")
    assert np.allclose(points.toarray(), counts / counts.std(axis=0))


def test_a_molecule_is_superposed(command):
    core = RNG.normal(size=(5, 3)) + RNG.normal(0, 0.02, (400, 5, 3))
    atoms = np.concatenate([core, np.c_[RING, 3 + 0 * TURN][:, None]], axis=1)
    frames = atoms @ Rotation.random(400, 0).as_matrix() + RNG.normal(0, 5, (400, 1, 3))
    lines = ("6\n\n" + "".join(f"C {x} {y} {z}\n" for x, y, z in frame) for frame in frames)
    Path("a.xyz").write_text("".join(lines))
    result = command("fit a.xyz --model m.toral")
    assert error(result.table) < 6
    assert command("transform m.toral a.xyz").out == result.out
    assert says(command("fit a.xyz --atoms 1,2").err, 3, "atoms")


@pytest.mark.parametrize("name", ["near.npz", "near.mtx", "far.csv", "far.npy", "triangle.txt"])
def test_distances_that_are_sparse_infinite_or_a_triangle(command, name):
    distances = cdist(RING, RING)
    near, far = (np.where(distances < 0.7, distances, gap) for gap in (0, np.inf))
    {
        "near.npz": lambda: sparse.save_npz(name, sparse.csr_array(near)),
        "near.mtx": lambda: io.mmwrite(name, sparse.coo_array(near)),
        "far.csv": lambda: np.savetxt(name, far, "%.5f", ","),
        "far.npy": lambda: np.save(name, far),
        "triangle.txt": lambda: Path(name).write_text(
            "\n".join(",".join(map(str, row[:i])) for i, row in enumerate(distances))
        ),
    }[name]()
    result = command(f"fit {name} --distances --model m.toral")
    assert error(result.table) < 20
    assert command(f"transform m.toral {name}").out == result.out


def test_the_shape_of_two_angles_is_told(command):
    points = datasets.torus(800)[0]
    points[:9] = np.nan
    np.save("a.npy", points)
    result = command("fit a.npy --paper -k 2 --json -o a.csv")
    shape = json.loads(result.out)["topology"]
    assert (shape["name"], shape["sentence"] in result.err) == ("torus", True)
    along = pd.read_csv("a.csv").angle_1[[*shape["loops"][0], shape["loops"][0][0]]]
    assert np.ptp(np.unwrap(along)[[0, -1]]) == pytest.approx(2 * np.pi)


def test_names_in_the_tuning_table_are_not_formulas(command):
    pd.DataFrame(RING, columns=["=1+1", "y"]).to_csv("a.csv", index=False)
    assert command("fit a.csv --paper --tuning t.csv").code == 0
    assert set(pd.read_csv("t.csv").feature) == {"'=1+1", "y"}
    assert "never overwritten" in command("fit a.csv --tuning a.csv").err


def test_a_text_table_is_streamed_with_the_same_result(command, ring):
    whole = command("fit ring.csv --paper --model m.toral")
    streamed = command("transform m.toral ring.csv --stream")
    assert ("Streaming" in streamed.err, streamed.out) == (True, whole.out)


def test_the_files_beside_a_header_are_inputs_too(command):
    Path("a.hea").write_text("a 1 50 2\nsamples.dat 16 200 16 0 0 0 0 x\n")
    Path("samples.dat").write_bytes(bytes(4))
    assert "never overwritten" in command("fit a.hea --model samples.dat").err


def test_groups_share_an_angle_that_has_an_uncertainty(command):
    batch = np.arange(400) % 3
    table = pd.DataFrame(RING + 5 * batch[:, None], columns=["x", "y"]).assign(plate=batch)
    table.to_csv("a.csv", index=False)
    result = command("fit a.csv --groups plate --uncertainty --model m.toral")
    assert list(result.table) == ["plate", "angle_1", "sd_1"]
    assert error(result.table) < 6
    turns = command("transform m.toral a.csv --uncertainty --units turns").table
    assert np.allclose(turns.sd_1 * 2 * np.pi, result.table.sd_1)
    pd.DataFrame(RING - 9, columns=["x", "y"]).to_csv("b.csv", index=False)
    assert error(command("transform m.toral b.csv").table) < 6
    assert len(json.loads(command("transform m.toral a.csv --json").out)["found_by"]) == 1
