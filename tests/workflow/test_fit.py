"""What `toral.fit` and `toral.transform` do that has no counterpart on the command line."""

import inspect
import json
import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
from facts import facts
from scipy import sparse

import toral
from toral.cli import app
from toral.estimators.preprocessing import Preprocessor
from toral.model.torus.model import Torus
from toral.model.transformed import Transformed
from toral.workflow import fitting
from toral.workflow.options import FIT_FLAGS, TRANSFORM_FLAGS

pytestmark = pytest.mark.filterwarnings("error::toral.ToralWarning")
X, TRUE = toral.datasets.circle(600, noise=0.05)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def error(result, true=TRUE):
    return toral.datasets.error_in_degrees(result.table.filter(like="angle"), true).max()


def test_every_flag_of_the_command_is_a_keyword():
    for command, keywords in ((app.fit, FIT_FLAGS), (app.transform, (*TRANSFORM_FLAGS, "model"))):
        flags = set(inspect.signature(command).parameters) - {"context", "source", "no_header"}
        assert flags == set(keywords)


def test_keywords_take_pythons_values_and_the_estimators_names():
    wide = np.c_[np.arange(600) % 7, X]
    result = toral.fit(wide, columns=np.array([1, 2]), n_components=1, random_state=3, n_jobs=1)
    assert error(result) < 4
    assert (result.model.estimator_.random_state, result.model.estimator_.n_jobs) == (3, 1)
    toral.save(result.model, "m.toral")
    assert toral.transform(Path("m.toral"), wide).table.equals(result.table)


@pytest.mark.parametrize(
    ("flags", "kind", "message"),
    [
        ({"windw": 3}, TypeError, "Did you mean 'window'"),
        ({"components": 1, "n_components": 2}, ValueError, "not both"),
        ({"paper": "yes"}, ValueError, facts("True", "False")),
        ({"window": 2.5}, ValueError, "window is 2.5"),
        ({"units": "grads"}, ValueError, "units is 'grads'"),
        ({"period": [24, -1]}, ValueError, "period is"),
        ({"model": toral.ToroidalCoordinates()}, ValueError, "name of a file"),
        ({"sheet": "a"}, ValueError, "does not apply to the ndarray"),
        ({"workers": 2}, ValueError, "need a file's name"),
        ({"groups": [1, 2]}, ValueError, facts(600, "rows")),
    ],
)
def test_a_bad_keyword_is_named(flags, kind, message):
    with pytest.raises(kind, match=message):
        toral.fit(X, **flags)


@pytest.mark.parametrize("source", [None, 3.5, {"x": [1.0, 2.0]}])
def test_a_source_that_is_no_table_is_named(source):
    with pytest.raises(ValueError, match=f"The input is a {type(source).__name__}"):
        toral.fit(source)


def test_files_are_written_only_on_request(capsys):
    toral.fit(X)
    assert not list(Path().iterdir())
    names = {"output": "a.csv", "model": "m.toral", "report": "r.html", "tuning": "t.csv"}
    result = toral.fit(X, json=True, **{flag: Path(name) for flag, name in names.items()})
    assert {path.name for path in Path().iterdir()} == set(names.values())
    assert pd.read_csv("a.csv", float_precision="round_trip").equals(result.table)
    assert json.loads(capsys.readouterr().out)["summary"] == str(result)
    assert "toral.fit(source, json=True, output=" in Path("r.html").read_text()


def test_no_circle_is_a_warning_and_a_table_without_angles():
    blob = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 3)), columns=list("abc"))
    with pytest.warns(toral.NoCircleWarning) as caught:
        result = toral.fit(blob.assign(name="cell"), output="a.csv", uncertainty=True)
    assert [warning.filename for warning in caught] == [__file__]
    assert (list(result.table), len(result.table)) == (["name"], 200)
    assert str(result).startswith("No circle")
    assert not list(Path().iterdir())


def test_fits_in_two_threads_each_give_their_warning_and_spare_the_users(monkeypatch):
    both_fitting, fit_estimator = threading.Barrier(2, timeout=60), fitting.fit_estimator

    def fit_together(*arguments):
        both_fitting.wait()
        return fit_estimator(*arguments)

    monkeypatch.setattr(fitting, "fit_estimator", fit_together)
    blob = np.random.default_rng(0).normal(size=(200, 3))
    with warnings.catch_warnings(record=True, action="always") as caught:
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(toral.fit, [blob, blob]))
        warnings.warn("the user's own", stacklevel=1)
    assert [warning.category for warning in caught] == [*[toral.NoCircleWarning] * 2, UserWarning]


def test_a_warning_that_python_ignores_is_still_in_the_json(capsys):
    warnings.simplefilter("ignore")
    toral.fit(np.random.default_rng(0).normal(size=(200, 3)), json=True, output="a.csv")
    (warning,) = json.loads(capsys.readouterr().out)["warnings"]
    assert warning.startswith("No circle")


def test_a_sparse_matrix_without_a_circle():
    with pytest.warns(toral.NoCircleWarning):
        result = toral.fit(sparse.random_array((200, 9), density=0.9, random_state=0))
    assert result.table.shape == (200, 0)


def test_groups_may_be_a_label_for_each_row():
    groups = np.arange(600) % 3
    result = toral.fit(moved := X + 7 * groups[:, None], groups=groups)
    assert error(result) < 4
    again = toral.transform(result, moved[:2], groups=groups[:2])
    np.testing.assert_allclose(again.table, result.table[:2], atol=1e-9)


def test_the_users_estimator_is_not_changed():
    model = toral.SparseToroidalCoordinates(n_jobs=2).fit(X)
    result = toral.transform(model, [[1.0, 0.0], [9.0, 9.0]], uncovered="nan", jobs=1)
    assert result.table["angle_1"].isna().tolist() == [False, True]
    assert (result.model, model.uncovered, model.n_jobs) == (model, "nearest", 2)


@pytest.mark.parametrize("series", [False, True])
def test_each_row_is_preprocessed_and_placed_once(monkeypatch, series):
    phases = 2 * np.pi * np.arange(3000)[:, None] / [17.3, 41]
    values = np.c_[np.cos(phases), np.sin(phases)]
    values += np.random.default_rng(0).normal(0, 0.05, values.shape)
    seen = {"preprocessed": 0, "placed": 0}

    def count(owner, method, key):
        original = getattr(owner, method)

        def counting(self, rows, *rest, **options):
            seen[key] += len(getattr(rows, "values", rows))
            return original(self, rows, *rest, **options)

        monkeypatch.setattr(owner, method, counting)

    estimator = toral.TemporalCoordinates if series else toral.ToroidalCoordinates
    fit = estimator.fit

    def fit_and_forget(self, points):
        fitted, seen["placed"] = fit(self, points), 0  # The search places rows of its own.
        return fitted

    monkeypatch.setattr(estimator, "fit", fit_and_forget)
    count(Preprocessor, "_frame_features", "preprocessed")
    count(Transformed, "posterior", "placed")
    count(Torus, "posterior", "placed")
    result = toral.fit(values, series=series, standardize=True, uncertainty=True)
    assert list(result.table) == ["angle_1", "angle_2", "sd_1", "sd_2"]
    assert "torus" in str(result)
    assert seen == {"preprocessed": 3000, "placed": 3000}


@pytest.mark.parametrize("series", [False, True])
def test_stored_arrays_are_streamed_as_their_files_are(monkeypatch, series):
    monkeypatch.setattr("toral.streaming.rows.BLOCK_VALUES", 1000)
    monkeypatch.setattr("toral.recording.streamed.STREAMED_VALUES", 2000)
    phase = np.arange(2000)[:, None] / 5
    values = np.cos(phase + np.array([0, 1.5])) + np.random.default_rng(0).normal(
        0, 0.05, (2000, 2)
    )
    values[77] = np.nan
    np.save("a.npy", values)
    expected = toral.fit("a.npy", series=series, standardize=True)
    assert error(expected, phase) < 5
    with h5py.File("a.h5", "w") as file:
        stored = np.load("a.npy", "r"), file.create_dataset("X", data=values)
        for source in (*stored, da.from_array(values, chunks=500)):
            result = toral.fit(source, series=series, standardize=True)
            pd.testing.assert_frame_equal(result.table, expected.table, check_exact=True)
    with pytest.raises(ValueError, match="never overwritten"):
        toral.fit(stored[0], output="a.npy")


def test_a_streamed_table_that_went_to_a_file_can_still_be_read_and_pickled():
    pd.DataFrame(X, columns=["x", "y"]).assign(name="a").to_parquet("a.parquet")
    result = toral.fit("a.parquet", stream=True, output="out.parquet", unwrap=True)
    assert callable(result._parts["table"])
    assert pickle.dumps(result)
    pd.testing.assert_frame_equal(result.table, pd.read_parquet("out.parquet"))
