"""A result's tables fit onto its source."""

import pickle

import anndata
import numpy as np
import pandas as pd
import pytest

import toral

X, KNOWN = toral.datasets.circle(300)
NAMES = [f"cell{j}" for j in range(300)]


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(NAMES, name="cell"),
        pd.Index(np.arange(300)[::-1] * 3),
        pd.Index(np.arange(300) % 7),
        pd.date_range("2020", periods=300, tz="Europe/Paris", name="time"),
        pd.MultiIndex.from_arrays([NAMES, np.arange(300) % 2], names=["cell", "batch"]),
    ],
)
def test_a_column_can_be_assigned_to_the_frame(index):
    frame = pd.DataFrame(X, index, ["x", "y"])
    result = toral.fit(frame)
    for table in (result.table, toral.transform(result, frame).table):
        assert toral.datasets.error_in_degrees(frame.assign(a=table["angle_1"])["a"], KNOWN) < 5
        assert len(table.sort_values(table.columns[0]).reset_index()) == 300


def test_and_to_the_cells_of_an_object_or_of_its_file(tmp_path):
    cells = anndata.AnnData(X, pd.DataFrame(index=NAMES), pd.DataFrame(index=["Top2a", "Mcm6"]))
    cells.write_h5ad(tmp_path / "cells.h5ad")
    for source in (cells, tmp_path / "cells.h5ad"):
        result = toral.fit(source)
        cells.obs["phase"] = result.table["angle_1"]
        assert toral.datasets.error_in_degrees(cells.obs["phase"], KNOWN) < 5
        assert set(result.tuning["feature"]) == {"Top2a", "Mcm6"}


def test_a_window_stands_at_its_first_row():
    wave = pd.Series(np.cos(np.arange(300) / 3), NAMES, name="level")
    result = toral.fit(wave, window=10)
    assert result.table.index.tolist() == NAMES[:291]
    assert result.tuning["explained"][0] > 0.99


@pytest.mark.parametrize("stream", [False, True])
def test_tuning_is_that_of_the_angles_in_their_units(tmp_path, stream):
    pd.DataFrame(X, columns=["x", "y"]).to_csv(path := tmp_path / "ring.csv", index=False)
    result = toral.fit(path, units="degrees", stream=stream)
    expected = toral.tuning(pd.read_csv(path), np.radians(result.table["angle_1"]))
    found = pickle.loads(pickle.dumps(result)).tuning
    assert found["feature"].tolist() == expected["feature"].tolist()
    assert np.allclose(found["peak"], np.degrees(expected["peak"]))
    assert found["ensemble"].tolist() == [0, 0]
