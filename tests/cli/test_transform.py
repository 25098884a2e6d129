import numpy as np
import pandas as pd
import pytest
from facts import says
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import toral


@pytest.fixture
def fitted(command, ring):
    return command("fit ring.csv --paper --standardize --window 3 --center --model m.toral")


def test_a_saved_model_repeats_the_fit_bit_for_bit(command, ring, fitted):
    assert command("transform m.toral ring.csv").out == fitted.out
    assert np.array_equal(toral.load("m.toral").transform(ring), fitted.table[["angle_1"]])


def test_columns_are_matched_by_name_in_any_dialect(command, ring, fitted):
    other = ring[["time", "name", "y", "x"]].assign(depth=ring.x**2)
    other.to_csv("other.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    assert command("transform m.toral other.csv").out == fitted.out


def test_a_missing_column_is_named(command, ring, fitted):
    ring.rename(columns={"y": "z"}).to_csv("other.csv", index=False)
    result = command("transform m.toral other.csv")
    assert result.code == 2
    assert "missing here: 'y'" in result.err
    assert command("transform m.toral other.csv --columns x,z").out == fitted.out


def test_nameless_columns_are_taken_in_order_and_that_is_said(command, ring, fitted):
    np.save("bare.npy", ring[["x", "y"]])
    result = command("transform m.toral bare.npy")
    assert result.table.angle_1.equals(fitted.table.angle_1)
    assert says(result.err, "order", "name")
    np.save("wide.npy", np.ones((9, 3)))
    assert "fitted on 2" in command("transform m.toral wide.npy").err


def test_the_model_is_never_overwritten(command, fitted):
    assert "never overwritten" in command("transform m.toral ring.csv -o m.toral").err


def test_the_reading_options_of_the_fit_are_used_again(command, ring):
    points = ring[["x", "y"]].to_numpy().copy()
    points[7, 0] = -999
    np.savez("run.npz", rates=points.T, other=np.ones(5))
    np.save("plain.npy", points)
    flags = "--array rates --transpose --missing-value -999"
    fitted = command(f"fit run.npz --paper {flags} --model m.toral")
    assert fitted.table.angle_1.isna().sum() == 1
    assert command("transform m.toral run.npz").out == fitted.out
    assert command("transform m.toral plain.npy").out == fitted.out


def test_far_points_can_be_left_empty(command, ring):
    command("fit ring.csv --paper --model m.toral")
    np.save("new.npy", [[1.0, 0.0], [9.0, 9.0]])
    assert "--uncovered nan" in command("transform m.toral new.npy").err
    table = command("transform m.toral new.npy --uncovered nan").table
    assert table.angle_1.isna().tolist() == [False, True]


def test_a_pipeline_from_python_skips_windows_with_gaps(command, ring):
    steps = StandardScaler(), toral.SlidingWindow(2), toral.SparseToroidalCoordinates()
    pipeline = make_pipeline(*steps).fit(ring[["y", "x"]])
    toral.save(pipeline, "m.toral")
    expected = pipeline.transform(ring[["y", "x"]])[:, 0]
    ring.loc[10, "x"], expected[9:11] = np.nan, np.nan
    ring.to_csv("gappy.csv", index=False)
    np.testing.assert_array_equal(command("transform m.toral gappy.csv").table.angle_1, expected)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_a_model_of_a_list_of_spikes_takes_such_a_list(command, suffix):
    rng = np.random.default_rng(0)
    heading = np.cumsum(rng.normal(0, 0.2, (1200, 1)), axis=0)
    fires = rng.random((1200, 12)) < np.exp(3 * np.cos(heading - np.arange(12) * np.pi / 6) - 3)
    bins, units = np.nonzero(fires)
    spikes = pd.DataFrame({"unit": units, "spike_time": 0.04 * (bins + rng.random(len(bins)))})
    getattr(spikes, f"to_{suffix.replace('xlsx', 'excel')}")(f"spikes.{suffix}", index=False)
    assert command(f"fit spikes.{suffix} -k 1 -o fitted.csv --model m.toral").code == 0
    assert command(f"transform m.toral spikes.{suffix} -o again.csv").code == 0
    pd.testing.assert_frame_equal(pd.read_csv("again.csv"), pd.read_csv("fitted.csv"))
