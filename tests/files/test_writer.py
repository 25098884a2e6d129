import csv

import numpy as np
import pandas as pd
import pytest

from toral.files.writer import open_table

ANGLES = np.cumsum(np.random.default_rng(4).uniform(-1, 2, (50, 2)), axis=0) % (2 * np.pi)
ANGLES[20] = np.nan
READERS = {
    "a.npy": np.load,
    "a.parquet": lambda path: pd.read_parquet(path).to_numpy()[:, 1:],
    "a.csv": lambda path: np.genfromtxt(path, delimiter=",", skip_header=1)[:, 1:],
    "a.tsv": lambda path: np.genfromtxt(path, delimiter="\t", skip_header=1)[:, 1:],
}


@pytest.mark.parametrize("name", READERS)
@pytest.mark.parametrize("size", [1, 7, 50])
def test_unwrapped_degrees_do_not_depend_on_the_blocks(tmp_path, name, size):
    with open_table(tmp_path / name, units="degrees", unwrap=True) as write:
        for start in range(0, 50, size):
            write(ANGLES[start : start + size], {"row": np.arange(50)[start : start + size]})
    known = np.arange(50) != 20
    expected = ANGLES.copy()
    expected[known] = np.degrees(np.unwrap(ANGLES[known], axis=0))
    np.testing.assert_allclose(READERS[name](tmp_path / name), expected)


@pytest.mark.parametrize("name", READERS)
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, name):
    def write_half():
        with open_table(tmp_path / name) as write:
            write(ANGLES)
            raise KeyboardInterrupt

    (tmp_path / name).write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "old"}


def test_carried_text_cannot_become_a_formula(tmp_path):
    cells = {
        "=1+1": "'=1+1",
        "@SUM(A1)": "'@SUM(A1)",
        "-a": "'-a",
        "\t+a": "'\t'+a",
        "a;=1": "a;'=1",
        "-1.5": "-1.5",
        'a, "b"': 'a, "b"',
    }
    with open_table(tmp_path / "a.csv") as write:
        column = np.array(list(cells), object)
        write(np.zeros((len(cells), 1)), {"=name": column, "angle_1": column})
    with open(tmp_path / "a.csv", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=name", "input_angle_1", "angle_1"]
    assert [row[0] for row in rows] == list(cells.values())


def test_rounding_never_reaches_a_whole_turn(tmp_path):
    for units, turn in (("degrees", 360), ("turns", 1)):
        with open_table(tmp_path / "a.npy", units=units) as write:
            write(np.array([[np.nextafter(2 * np.pi, 0)]]))
        assert 0 <= np.load(tmp_path / "a.npy")[0, 0] < turn
