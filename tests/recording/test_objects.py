"""Other libraries' objects keep their names, times and groups, wherever an array may go."""

import subprocess
import sys

import anndata
import mne
import numpy as np
import pandas as pd
import polars as pl
import pynapple as nap
import pytest
import xarray as xr
from facts import facts
from matplotlib import pyplot as plt
from scipy import sparse

import toral
from toral import TemporalCoordinates, ToroidalCoordinates, plot
from toral.datasets import error_in_degrees
from toral.geometry.euclidean import dense
from toral.recording.convert import as_recording

pytestmark = pytest.mark.filterwarnings("error::toral.ToralWarning")

N, RATE, PERIOD = 900, 50.0, 0.62
SECONDS = np.arange(N) / RATE
DATES = pd.Timestamp("2031-05-01") + pd.to_timedelta(20 * np.arange(N), "ms")
PHASE = 2 * np.pi * SECONDS[:, None] / PERIOD
VALUES = np.cos(PHASE + np.array([0, 1.3, 2.2, 4])) + np.random.default_rng(0).normal(
    0, 0.1, (N, 4)
)
NAMES = ["a", "b", "c", "d"]


def raw(values, names):
    return mne.io.RawArray(values.T, mne.create_info(list(names), RATE, "eeg"), verbose=False)


# Each takes the values, their names, and which of the N rows they are.
TIMED = {
    "pandas index": lambda v, n, r: pd.DataFrame(v, DATES[r], n),
    "pandas column": lambda v, n, r: pd.DataFrame(v, columns=n).assign(when=DATES[r]),
    "pandas zone": lambda v, n, r: pd.DataFrame(v, columns=n).assign(
        when=DATES[r].tz_localize("Asia/Tokyo")
    ),
    "pandas text": lambda v, n, r: pd.DataFrame(v, columns=n).assign(when=DATES[r].astype(str)),
    "pandas date and time": lambda v, n, r: pd.DataFrame(v, columns=n).assign(
        day=DATES[r].date, clock=DATES[r].time
    ),
    "pandas seconds": lambda v, n, r: pd.DataFrame(v, pd.Index(SECONDS[r], name="time (s)"), n),
    "polars": lambda v, n, r: pl.DataFrame(v, n).with_columns(when=DATES[r].to_numpy()),
    "xarray": lambda v, n, r: xr.DataArray(v, {"time": DATES[r], "site": n}, ("time", "site")),
    "xarray seconds": lambda v, n, r: xr.DataArray(
        v, {"time": ("time", SECONDS[r], {"units": "s"}), "site": n}, ("time", "site")
    ),
    "xarray dataset": lambda v, n, r: xr.Dataset(
        {name: ("time", column) for name, column in zip(n, v.T, strict=True)}, {"time": DATES[r]}
    ),
    "pynapple": lambda v, n, r: nap.TsdFrame(SECONDS[r], v, columns=n),
}
ALL = TIMED | {
    "mne": lambda v, n, _: raw(v, n),
    "anndata": lambda v, n, _: anndata.AnnData(v, var=pd.DataFrame(index=n)),
    "sparse anndata": lambda v, n, _: anndata.AnnData(
        sparse.csr_matrix(v), var=pd.DataFrame(index=n)
    ),
}


def make(kind, order=(0, 1, 2, 3), names=NAMES, rows=slice(None)):
    return ALL[kind](VALUES[rows][:, list(order)], [names[j] for j in order], rows)


def gap(a, b):
    return np.abs(np.exp(1j * np.asarray(a)) - np.exp(1j * np.asarray(b))).max()


@pytest.fixture(scope="module")
def angles():
    return ToroidalCoordinates().fit_transform(VALUES)


@pytest.mark.parametrize("kind", ALL)
def test_each_object_becomes_the_same_recording(kind):
    recording = as_recording(make(kind), series=True).with_clock()
    np.testing.assert_array_equal(dense(recording.read()), VALUES)
    assert recording.feature_names == tuple(NAMES)
    if "anndata" not in kind:
        assert (recording.clock.rate, recording.clock.unit) == (pytest.approx(RATE), "s")


@pytest.mark.parametrize(
    ("kind", "estimator"),
    [(kind, toral.SparseToroidalCoordinates) for kind in ALL]
    + [("sparse anndata", ToroidalCoordinates), ("mne", TemporalCoordinates)],
)
def test_names_are_matched_or_refused(kind, estimator):
    model = estimator().fit(make(kind))
    assert model.feature_names_in_.tolist() == NAMES
    found = model.transform(make(kind))
    assert error_in_degrees(found, PHASE) < 12
    assert gap(model.transform(make(kind, (2, 0, 3, 1))), found) < 1e-6
    with pytest.raises(ValueError, match="missing here: 'c'"):
        model.transform(make(kind, names=["a", "b", "other", "d"]))


@pytest.mark.parametrize("first", [0, 100])
@pytest.mark.parametrize("kind", ["pynapple", "pandas index", "xarray"])
def test_numbered_units_are_matched_too(kind, first):
    units = [first + j for j in range(4)]
    result = toral.fit(make(kind, names=units))
    for model in (result.model, ToroidalCoordinates().fit(make(kind, names=units))):
        found = model.transform(make(kind, (3, 1, 0, 2), units))
        assert gap(found, model.transform(make(kind, names=units))) < 1e-6
        with pytest.raises(ValueError, match="missing here"):
            model.transform(make(kind, names=[unit + 1 for unit in units]))
    assert toral.transform(result, make(kind, (3, 1, 0, 2), units)).table.equals(result.table)
    with pytest.raises(ValueError, match="missing here"):
        toral.transform(result, make(kind, names=[unit + 1 for unit in units]))


def test_a_files_unit_is_pynapples():
    model = TemporalCoordinates().fit(make("pynapple", names=[f"unit_{j}" for j in (4, 5, 8, 9)]))
    assert (
        error_in_degrees(model.transform(make("pynapple", (1, 3, 0, 2), [4, 5, 8, 9])), PHASE) < 3
    )


def test_columns_without_names_are_taken_in_order_with_a_warning(angles):
    model = ToroidalCoordinates().fit(pd.DataFrame(VALUES, columns=NAMES))
    for nameless in (VALUES, pd.DataFrame(VALUES)):
        with pytest.warns(toral.ToralWarning, match=facts("order")):
            assert gap(model.transform(nameless), angles) < 1e-6
    assert gap(ToroidalCoordinates().fit(pd.DataFrame(VALUES)).transform(VALUES), angles) < 1e-6


@pytest.mark.parametrize("kind", ["pandas index", "pandas date and time", "polars", "mne"])
def test_times_give_the_rate_and_come_back(kind):
    model = TemporalCoordinates().set_output(transform="pandas")
    index = model.fit_transform(make(kind)).index
    result = toral.fit(make(kind), series=True)
    for fitted in (model, result.model):
        assert (fitted.periods_, fitted.time_unit_) == (pytest.approx([PERIOD], rel=1e-3), "s")
    if kind == "pandas date and time":
        assert index.names == list(result.table)[:2] == ["day", "clock"]
        return
    for times in (index, pd.Index(result.table.iloc[:, 0])):
        elapsed = times - times[0] if times.dtype.kind == "f" else pd.to_datetime(times)
        elapsed = elapsed if times.dtype.kind == "f" else (elapsed - elapsed[0]).total_seconds()
        np.testing.assert_allclose(elapsed, SECONDS, atol=1e-9)
    assert result.table.shape == (N, 2)


@pytest.mark.parametrize("kind", ["pandas text", "xarray seconds", "pynapple"])
def test_skipped_times_are_bridged_and_another_rate_is_refused(kind):
    model, kept = TemporalCoordinates().fit(make(kind)), np.flatnonzero(np.arange(N) % 70 < 57)
    with_gaps = np.full(VALUES.shape, np.nan)[: kept[-1] + 1]
    with_gaps[kept] = VALUES[kept]
    filled = pd.DataFrame(with_gaps, columns=NAMES)
    for method in (model.transform, model.uncertainty):
        np.testing.assert_array_equal(method(make(kind, rows=kept)), method(filled)[kept])
    assert error_in_degrees(model.transform(make(kind, rows=kept)), PHASE[kept]) < 2
    with pytest.raises(ValueError, match=facts("0.04 s", "0.02 s")):
        model.transform(make(kind, rows=slice(None, None, 2)))


@pytest.mark.parametrize("kind", ["pandas date and time", "xarray", "mne", "sparse anndata"])
def test_tuning_plots_and_the_report_take_it(kind, angles, tmp_path):
    source, angle = make(kind), angles[:, 0]
    table = toral.tuning(source, angles).set_index("feature").loc[NAMES]
    expected = toral.tuning(VALUES, angles).set_index("feature").sort_index()
    np.testing.assert_allclose(table["explained"], expected["explained"])
    curves = plot.tuning_curves(source, angle)
    assert [text.get_text() for text in curves.get_legend().get_texts()] == NAMES
    assert len(plot.scatter(source, angle).collections[0].get_offsets()) == N
    assert plot.heat_map(source, angle, strongest=3).images[0].get_array().shape == (3, 24)
    span = N if "anndata" in kind else N / RATE
    assert plot.over_time(angle, signal=source).get_xlim() == pytest.approx((0, span))
    model = ToroidalCoordinates().fit(source)
    assert len(plot.loops(source, model.topology(source)).lines) == 1
    plt.close("all")
    toral.write_report(model, source, tmp_path / "r.html")
    assert f"{N} rows of 4 values" in (tmp_path / "r.html").read_text(encoding="utf-8")
    windows = toral.SlidingWindow(2).fit_transform(make("anndata") if "sparse" in kind else source)
    np.testing.assert_array_equal(windows, np.c_[VALUES[:-1], VALUES[1:]])
    np.testing.assert_allclose(
        toral.dirichlet_correlation(source, angles), toral.dirichlet_correlation(VALUES, angles)
    )


def test_the_period_is_drawn_in_the_angles_own_time():
    kept = np.flatnonzero(np.arange(N) % 200 < 150)
    ax = plot.period_over_time(pd.Series(PHASE[kept, 0], DATES[kept]))
    assert np.asarray(ax.collections[0].get_offsets()[:, 1]) == pytest.approx(PERIOD)
    assert ax.get_ylabel() == "period (s)"
    plt.close("all")


BATCH = np.repeat(["p", "q", "r"], N // 3)
SHIFTED = VALUES + 6 * np.repeat(np.eye(3, 4), N // 3, axis=0)
GROUPED = {
    "pandas": lambda: pd.DataFrame(SHIFTED, columns=NAMES).assign(batch=BATCH),
    "pandas numbers": lambda: pd.DataFrame(SHIFTED).assign(batch=np.arange(N) // (N // 3)),
    "pandas index": lambda: pd.DataFrame(SHIFTED, pd.Index(BATCH, name="batch"), NAMES),
    "polars": lambda: pl.DataFrame(SHIFTED, NAMES).with_columns(batch=BATCH),
    "xarray": lambda: xr.DataArray(SHIFTED, {"batch": ("cell", BATCH)}, ("cell", "gene")),
    "pynapple": lambda: nap.TsdFrame(
        SECONDS, np.c_[np.arange(N) // (N // 3), SHIFTED], columns=["batch", *NAMES]
    ),
    "anndata": lambda: anndata.AnnData(
        SHIFTED, obs=pd.DataFrame({"batch": pd.Categorical(BATCH)}, np.arange(N).astype(str))
    ),
}


@pytest.mark.parametrize("kind", GROUPED)
def test_groups_may_name_a_column_which_the_model_remembers(kind):
    source, expected = GROUPED[kind](), ToroidalCoordinates().fit_transform(SHIFTED, groups=BATCH)
    model = ToroidalCoordinates().fit(source, groups="batch")
    assert model.n_features_in_ == 4
    result = toral.fit(source, groups="batch", series=False)
    assert "batch" in result.table
    for found in (
        model.transform(source, groups="batch"),
        model.transform(source),
        result.table[["angle_1"]],
        result.model.transform(source),
        toral.transform(model, source).table[["angle_1"]],
    ):
        assert gap(found, expected) < 1e-6
    with pytest.raises(ValueError, match=r"no column 'plate'.*'batch'"):
        ToroidalCoordinates().fit(source, groups="plate")


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("name", ["time", "t_sec"])
def test_a_column_of_seconds_is_the_time_of_a_series(frame, name):
    kept = np.flatnonzero(np.arange(N) % 70 < 64)
    table = frame({"a": VALUES[kept, 0], name: SECONDS[kept], "b": VALUES[kept, 1]})
    model = TemporalCoordinates().fit(table)
    assert model.feature_names_in_.tolist() == ["a", "b"]
    assert model.periods_ == pytest.approx([PERIOD], rel=1e-3)
    assert error_in_degrees(model.transform(table), PHASE[kept]) < 3


def test_a_period_is_in_the_unit_of_the_times_and_never_in_rows():
    with pytest.raises(ValueError, match="period is 31"):
        TemporalCoordinates(period=31).fit(make("xarray"))


def test_a_rate_of_one_is_a_rate():
    assert TemporalCoordinates().rate is None
    model = TemporalCoordinates(rate=1).fit(make("xarray"))
    assert model.periods_ == pytest.approx([PERIOD * RATE], rel=1e-3)


def test_xarrays_time_is_found_by_its_name_alone():
    turned = xr.DataArray(VALUES.T, dims=("channel", "time"))
    np.testing.assert_array_equal(as_recording(turned, series=True).read(), VALUES)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_an_estimator_sets_the_same_columns_aside_as_a_file_does(frame):
    table = frame({"trial": np.arange(N) // 300, "a": VALUES[:, 0], "b": VALUES[:, 1]})
    with pytest.warns(toral.ToralWarning, match="not features: 'trial'"):
        model = toral.SparseToroidalCoordinates().fit(table)
    assert model.feature_names_in_.tolist() == ["a", "b"]


@pytest.mark.parametrize("kind", [pl.Categorical, pl.Enum(["1", "2"])])
def test_polars_categories_are_labels(kind):
    table = pl.DataFrame(VALUES, NAMES).with_columns(dose=pl.Series(["1", "2"] * 450, dtype=kind))
    assert as_recording(table).feature_names == tuple(NAMES)


def test_xarrays_time_may_be_any_dimension(angles):
    turned = make("xarray").T
    assert error_in_degrees(TemporalCoordinates().fit_transform(turned), PHASE) < 2
    assert len(toral.fit(turned).table) == N
    assert sorted(toral.tuning(turned, angles)["feature"]) == NAMES


def test_time_does_not_run_across_pynapples_epochs():
    jumped = PHASE + 2.5 * (np.arange(N)[:, None] >= 400)
    times = SECONDS + 1000 * (np.arange(N) >= 400)
    epochs = nap.IntervalSet([0, 1007.99], [7.99, 2000])
    series = nap.Tsd(
        times, np.cos(jumped[:, 0]) + VALUES[:, 0] - np.cos(PHASE[:, 0]), time_support=epochs
    )
    assert error_in_degrees(TemporalCoordinates().fit_transform(series), jumped) < 2
    table = toral.fit(series).table
    assert error_in_degrees(table["angle_1"], jumped) < 2
    np.testing.assert_array_equal(table["time"], series.t)
    assert len(toral.fit(series, during="1000:").table) == N - 400


def test_spike_times_are_binned_by_fit_and_refused_by_an_estimator():
    rng, fine = np.random.default_rng(1), np.arange(0, 60, 0.001)
    rates = 60 * (1 + np.cos(2 * np.pi * fine / 1.3 + np.arange(6)[:, None]))
    spikes = nap.TsGroup(
        {j: nap.Ts(fine[rng.random(len(fine)) < r / 1000]) for j, r in enumerate(rates)}
    )
    result = toral.fit(spikes, bin=0.05, components=1)
    assert error_in_degrees(result.table["angle_1"], 2 * np.pi * result.table["time"] / 1.3) < 15
    assert toral.transform(result, spikes).table.equals(result.table)
    with pytest.raises(ValueError, match=facts("bin")):
        TemporalCoordinates().fit(spikes)


def test_mnes_stimuli_bad_channels_and_bad_spans_are_left_out():
    values = np.c_[VALUES, np.arange(N) % 90 == 0]
    values[:, 3], values[300:320, :3] = 1e3 * np.sin(np.arange(N)), 1e3
    info = mne.create_info([*NAMES, "STI"], RATE, [*["eeg"] * 4, "stim"])
    info["bads"] = ["d"]
    recording = mne.io.RawArray(values.T, info, first_samp=250, verbose=False)
    recording.set_annotations(mne.Annotations([6, 8], [0.4, 9], ["BAD_motion", "task"]))
    model = TemporalCoordinates().fit(recording)
    assert model.feature_names_in_.tolist() == NAMES[:3]
    assert error_in_degrees(model.transform(recording), PHASE) < 2
    np.testing.assert_allclose(toral.fit(recording, during="task").table["time"], SECONDS[400:850])


def test_an_anndata_gives_the_table_of_its_file(tmp_path):
    rng = np.random.default_rng(2)
    counts = rng.poisson(rng.uniform(5, 50, (N, 1)) * np.exp(np.cos(PHASE - np.arange(20) / 3)))
    cells = GROUPED["anndata"]()
    cells = anndata.AnnData(sparse.csr_matrix(counts), cells.obs, obsm={"X_pca": VALUES})
    cells.layers["log"] = np.log1p(counts / counts.mean(axis=1, keepdims=True))
    cells.write_h5ad(tmp_path / "a.h5ad")
    for flags in ({"carry": "batch"}, {"array": "X_pca"}, {"array": "log"}):
        table = (result := toral.fit(cells, **flags)).table
        assert gap(result.model.transform(cells), table[["angle_1"]]) < 1e-9
        pd.testing.assert_frame_equal(table, toral.fit(tmp_path / "a.h5ad", **flags).table)
        assert error_in_degrees(table["angle_1"], PHASE) < 8
    model = ToroidalCoordinates().set_output(transform="pandas")
    assert model.fit_transform(GROUPED["anndata"](), groups="batch").index.equals(cells.obs_names)


def test_an_anndata_on_disk_is_matched_by_name(tmp_path, angles):
    make("anndata", (2, 0, 3, 1)).write_h5ad(tmp_path / "a.h5ad")
    backed = anndata.read_h5ad(tmp_path / "a.h5ad", backed="r")
    assert gap(ToroidalCoordinates().fit(make("anndata")).transform(backed), angles) < 1e-6
    assert error_in_degrees(toral.fit(backed).table["angle_1"], PHASE) < 5
    backed.file.close()


def test_no_library_is_imported_unless_it_is_passed():
    script = (
        "import sys, toral; X, a = toral.datasets.circle(300); toral.fit(X).table; "
        "toral.tuning(X, a); toral.plot.scatter(X, a); "
        "print({'polars', 'xarray', 'pynapple', 'anndata', 'mne'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
