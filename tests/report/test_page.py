"""What the report holds, read without a browser."""

import base64
import io
import json
import re
import sys
from html import unescape
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from facts import facts, says
from numpy.testing import assert_allclose
from PIL import Image
from scipy import sparse
from scipy.spatial.distance import cdist, pdist
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import toral
from toral import SparseToroidalCoordinates, datasets
from toral.datasets.in_time import head_direction_spikes, pulse_and_breath
from toral.estimators.pipeline import PreprocessingPipeline
from toral.report.verdict import verdict_on
from toral.runtime.extras import MissingExtraError
from toral.streaming.arrays import StoredRows

RING, _ = datasets.circle(300, random_state=2)


@pytest.fixture(scope="module")
def model():
    return SparseToroidalCoordinates(landmarks=60).fit(RING)


@pytest.fixture
def report(tmp_path):
    def write(model, X, **options):
        toral.write_report(model, X, path := tmp_path / "report.html", **options)
        html = path.read_text(encoding="utf-8")
        text, data = re.search(r'(?s)(<body>.*?)<script [^>]*"data">(.*?)</script>', html).groups()
        command = unescape(re.search(r'(?s)id="command">(.*?)</pre>', text)[1])
        return SimpleNamespace(text=text, command=command, size=len(html), **json.loads(data))

    return write


def assert_angles(page, expected):
    assert_allclose(np.transpose(page.angles), np.degrees(expected), atol=0.051)


def test_the_page_holds_the_models_numbers(report):
    X, _ = datasets.torus(900)
    model = SparseToroidalCoordinates(2, landmarks=200).fit(X)
    page = report(model, X)
    assert page.rows == list(range(900))
    assert_angles(page, model.transform(X))
    assert_allclose(np.c_[page.diagram["births"], page.diagram["deaths"]], model.diagram_)
    assert abs(page.correlations[1][0][1]) < 0.1
    assert "2 angles, as asked for" in page.text
    assert "a sample of" not in page.text


def test_a_million_points_are_sampled_and_the_page_says_so(report, model):
    X, _ = datasets.circle(1_000_000)
    page, (first, last) = report(model, X), (499_500, 500_499)
    assert says(page.text, "sample", 10000, 1000000, 499500, 500499)
    assert len(set(page.rows)) == 10_000
    assert set(range(first, last + 1)) <= set(page.rows)
    assert np.histogram(page.rows, 10, (0, 1e6))[0].min() > 700
    assert_angles(page, model.transform(X[page.rows]))
    assert page.size < report(model, RING).size + 500_000


@pytest.mark.parametrize("columns", [300, 100])
def test_distances_are_laid_out_as_their_points(report, columns):
    distances = 1e-9 * cdist(RING, RING[:columns])
    model = SparseToroidalCoordinates(landmarks=60, metric="precomputed").fit(distances)
    page = report(model, distances, max_points=200)
    assert_angles(page, model.transform(distances)[page.rows])
    assert np.corrcoef(pdist(np.transpose(page.positions)), pdist(RING[page.rows]))[0, 1] > 0.98


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_rows_of_a_triangle_of_distances_are_completed_before_sampling(report, form):
    distances = np.tril(cdist(RING, RING))
    if form is sparse.csr_array:
        distances[distances > 1.5] = 0
    model = SparseToroidalCoordinates(landmarks=60, metric="precomputed").fit(form(distances))
    page = report(model, form(distances), max_points=100)
    assert_angles(page, model.transform(form(distances))[page.rows])
    assert np.corrcoef(pdist(np.transpose(page.positions)), pdist(RING[page.rows]))[0, 1] > 0.9


@pytest.mark.parametrize("kind", [np.uint8, np.uint16, np.float32])
def test_each_row_has_its_own_thumbnail(report, kind):
    shades = np.rint(127.5 * (1 + np.tanh(2 * RING)))
    frames = np.repeat(np.repeat(shades[:, None], 64, axis=1), 80, axis=2).astype(kind)
    model = SparseToroidalCoordinates(landmarks=40).fit(frames.reshape(300, -1))
    page = report(model, frames, max_points=50)
    sheet = Image.open(io.BytesIO(base64.b64decode(page.sprites["source"].split(",")[1])))
    assert (page.sprites["height"], page.sprites["width"]) == (32, 80)
    places = [divmod(i, page.sprites["columns"]) for i in range(50)]
    seen = [[sheet.getpixel((80 * x + dx, 32 * y + 16))[0] for dx in (20, 60)] for y, x in places]
    assert_allclose(seen, shades[page.rows], atol=8)


@pytest.mark.parametrize("max_points", [100, 10_000])
def test_a_saved_model_with_windows_and_gaps(report, max_points):
    series = np.sin(np.arange(5000) / 4.1)
    series[[700, 2047, 2500]] = np.nan
    model = PreprocessingPipeline(SparseToroidalCoordinates(landmarks=40), window=8, delay=3).fit(
        series
    )
    page, angles = report(model, series, max_points=max_points), model.transform(series)
    assert_angles(page, angles[page.rows])
    assert "4,979 rows of 8 values" in page.text
    if max_points > 5000:
        assert page.rows == np.flatnonzero(np.isfinite(angles)).tolist()
        assert says(page.text, "missing", 24, "rows")


def test_the_printed_source_repeats_a_pipeline(report):
    X = np.sin(np.arange(400) / 4.1)[:, None]
    last = SparseToroidalCoordinates(landmarks=np.arange(0, 370, 3), scale_fraction=0.25)
    pipeline = make_pipeline(StandardScaler(), toral.SlidingWindow(12, 2), last).fit(X)
    page, names = report(pipeline, X), {"X": X}
    exec(page.command, names)
    assert_angles(page, names["angles"])
    assert "partition" not in page.command


def test_labels_of_text_are_shown_only_if_they_were_asked_for(report, tmp_path):
    table = pd.DataFrame(RING, pd.Index([f"cell {i}" for i in range(300)], name="id"), ["x", "y"])
    table.to_csv(tmp_path / "cells.csv")
    model = SparseToroidalCoordinates(landmarks=60)
    assert report(model.fit(table), table).labels == []
    page = report(model, toral.read(tmp_path / "cells.csv", carry="id"), max_points=20)
    assert page.labels == [["id", [f"cell {row}" for row in page.rows]]]
    model.fit(RING)
    by_position = pd.Series(range(300), index=range(299, -1, -1))
    assert report(model, RING, labels=by_position).labels[0][1][:2] == ["0", "1"]
    assert report(model.fit(table), table.reset_index(drop=True)).labels == []


def test_rows_outside_the_cover_are_counted(report):
    model = SparseToroidalCoordinates(landmarks=60, uncovered="nan").fit(RING)
    page = report(model, np.r_[RING, [[9, 9]]])
    assert page.angles[0][-1] is None
    assert "1 lie farther than half the scale" in page.text


def test_the_automatic_estimator_gives_its_evidence(report):
    X, _ = datasets.torus(1000, n_features=8)
    page = report(model := toral.ToroidalCoordinates().fit(X), X)
    assert "<h1>Found 2 circles</h1>" in page.text
    assert "not tested" not in page.text
    assert says(page.text, "is a torus")
    assert f"(view “{model.diagram_view_}”)" in page.text
    assert_angles(page, model.transform(X))
    assert_allclose(np.transpose(page.margins), 1.645 * np.degrees(model.uncertainty(X)), atol=0.06)
    assert page.loops == [loop.tolist() for loop in model.topology(X).loops]


def test_sparse_rows_in_groups_and_the_features_that_follow_the_angle(report):
    rng = np.random.default_rng(0)
    batch, X = np.arange(300) % 2, 0.1 * rng.normal(size=(300, 12))
    X[:, [9, 4]] += RING
    X[:, 4] += 5 * batch
    model = toral.ToroidalCoordinates().fit(X, groups=batch)
    page = report(model, sparse.coo_matrix(X), groups=batch)
    assert_angles(page, model.transform(X, groups=batch))
    (tuning,) = page.tunings
    assert set(tuning["names"][:2]) == {"column_5", "column_10"}
    assert tuning["explained"][1] > 0.9 > 0.2 > tuning["explained"][2]
    assert np.all(np.diff(np.argmax(tuning["scores"], axis=1)[tuning["byPeak"]]) >= 0)
    assert "even noise would look tuned" in page.text
    assert "may be noise" not in page.text
    assert page.command.endswith("(X, groups=groups)")


def test_a_miss_shows_its_best_guess_and_no_tuning_or_ring(report):
    X = np.random.default_rng(0).normal(size=(300, 8))
    with pytest.warns(toral.ToralWarning):
        model, guess = (toral.ToroidalCoordinates(count).fit(X) for count in ("auto", 1))
    page = report(model, X)
    assert model.summary().splitlines()[1] in unescape(page.text.split("</header>")[0])
    assert (page.names, page.tunings, page.loops, page.rings) == (["best guess"], [], [], [])
    assert_angles(page, guess.transform(X))


def test_a_doubtful_angle_with_no_bar_is_marked_throughout(report):
    model = toral.ToroidalCoordinates(1).fit(RING)
    model.classes_, model.scale_, model.p_values_ = [-1], [np.nan], np.ones(1)
    page = report(model, RING)
    assert (page.classNames, page.diagram["classes"]) == (["no bar 1"], [])
    assert "1 angle, which may be noise" in page.text
    assert "No bar here belongs to angle 1" in page.text
    assert "an angle here may be noise" in page.text
    assert page.loops == [[]]


def test_a_series_is_placed_whole_before_it_is_sampled(report):
    hours = np.arange(3000)
    level = np.cos(2 * np.pi * hours / 24) + np.random.default_rng(0).normal(0, 0.3, 3000)
    level[1490:1495] = np.nan
    series = pd.Series(level, pd.date_range("2020-01-01", periods=3000, freq="h"), name="tide")
    model = toral.TemporalCoordinates().fit(series)
    page = report(model, series, max_points=300)
    assert_angles(page, model.transform(series)[page.rows])
    assert "rows 1,450 to 1,549" in page.text
    assert (page.series["unit"], page.series["rate"]) == ("h", pytest.approx(1))
    (turning,), ((name, trace),) = page.series["turning"], page.series["traces"]
    assert_allclose([turning["period"], *turning["lengths"]], 24, rtol=0.03)
    assert name == "tide"
    assert_allclose(np.array(trace, float), level[page.rows], atol=1e-3)
    (waveform,) = page.tunings[0]["means"]
    assert_allclose(waveform, np.cos((np.arange(24) + 0.5) * np.pi / 12), atol=0.2)
    assert page.tunings[0]["explained"] == pytest.approx([0.5 / 0.59], abs=0.03)


def test_a_very_long_series_shows_its_start_and_says_so(report, monkeypatch):
    monkeypatch.setattr("toral.report.sample._LONGEST_SERIES", 600)
    wave = np.cos(np.arange(1000) / 3) + np.random.default_rng(0).normal(0, 0.2, 1000)
    page = report(PreprocessingPipeline(toral.TemporalCoordinates()).fit(wave), wave)
    assert page.rows == list(range(600))
    assert says(page.text, "first", 600, "rows")


def test_the_page_says_when_a_fit_reads_only_stretches_of_the_series(report, monkeypatch):
    wave = np.cos(np.arange(3000) / 3) + np.random.default_rng(0).normal(0, 0.2, 3000)
    assert "A fit reads" not in report(toral.TemporalCoordinates().fit(wave), wave).text
    monkeypatch.setattr("toral.search.excerpt._MAX_ROWS", 2000)
    assert says(report(toral.TemporalCoordinates().fit(wave), wave).text, "fit reads", 2000)


def test_of_many_channels_with_gaps_those_that_follow_the_angle_are_folded(report):
    rng, t = np.random.default_rng(0), np.arange(900)
    X = rng.normal(0, 0.3, (900, 12))
    X[:, 6:] += np.cos(2 * np.pi * t[:, None] / 31 + np.arange(6))
    X[(t // 150) % 3 == 1] = np.nan
    X[::7, 6:] = np.nan  # so that the others are the fullest
    (fold,) = report(toral.TemporalCoordinates(1).fit(X), X).series["folds"]
    assert fold["names"] == [f"column_{j}" for j in range(7, 13)]


def test_only_the_sampled_rows_are_read_and_only_once(report, model):
    reads = []

    class OnDisk:
        shape, dtype = (10**10, 2), RING.dtype

        def __getitem__(self, rows):
            reads.extend(rows)
            return RING[rows % 300]

    page = report(model, StoredRows(OnDisk()), max_points=100)
    assert reads == page.rows
    assert_angles(page, model.transform(RING[np.remainder(page.rows, 300)]))


def test_the_verdict_names_angles_that_may_be_noise():
    def verdict(*p_values):
        fitted = SimpleNamespace(n_components_=len(p_values), p_values_=p_values, alpha=0.05)
        return verdict_on(fitted)

    assert verdict(0.001, 0.02).headline == "Found 2 circles"
    assert "0.02" in verdict(0.001, 0.02).detail
    assert verdict(0.001, 0.4).headline == "2 angles, of which 1 may be noise"
    assert "angle 2 (p = 0.4)" in verdict(0.001, 0.4).detail


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (RING[:, :1], {}, "1 features"),
        (RING[:0], {}, "0 sample"),
        (RING * np.nan, {}, "missing value"),
        (RING, {"labels": ["a"]}, facts(300)),
        (RING, {"labels": "name"}, "a value for each row"),
        (RING, {"groups": [1, 2]}, "groups has shape"),
        (RING, {"frames": RING}, "Give images"),
        (RING, {"max_points": 0}, "max_points is 0"),
    ],
)
def test_bad_input_leaves_the_old_file(model, tmp_path, X, options, message):
    (path := tmp_path / "report.html").write_text("old")
    with pytest.raises(ValueError, match=message):
        toral.write_report(model, X, path, **options)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_an_unfitted_model_and_a_missing_extra_are_named(report, model, monkeypatch):
    with pytest.raises(ValueError, match="Give a fitted"):
        report(SparseToroidalCoordinates(), RING)
    monkeypatch.setitem(sys.modules, "plotly.offline", None)
    with pytest.raises(MissingExtraError, match=r"\[plot\]"):
        report(model, RING)


def hollowness(ring):
    """The tenth percentile of the rows' distances from the middle, over their median."""
    radii = np.hypot(*np.array(ring["places"], float))
    return np.quantile(radii, 0.1) / np.median(radii)


def test_a_ring_that_loud_noise_hides_is_shown_in_its_plane_with_a_warning(report):
    rng = np.random.default_rng(0)
    X = np.c_[datasets.circle(1500)[0], rng.normal(0, 1.5, (1500, 3))]
    page = report(toral.ToroidalCoordinates().fit(X), X)
    (ring,) = page.rings
    assert hollowness(ring) > 0.8
    assert "chosen to make the rows look round" in page.text
    # It was found as a plane, so no class is marked or combined.
    assert (page.diagram["classes"], page.diagram["scales"], page.correlations) == ([], [], [])


def test_spikes_have_their_ring_their_own_times_and_tuning_in_hertz(report):
    import pynapple as nap

    counts = head_direction_spikes()[0][:5000]
    times = 600 + np.arange(5000) / 25 + 40 * (np.arange(5000) >= 3000)
    spikes = nap.TsdFrame(times, counts, time_support=nap.IntervalSet([599, 759], [720, 840]))
    page = report(toral.TemporalCoordinates().fit(spikes), spikes)
    assert hollowness(page.rings[0]) > 0.6
    axis = page.series["axis"]
    assert (axis["title"], axis["first_steps"], axis["first_times"]) == (
        "time (s)",
        [0, 3000],
        [600, 760],
    )
    tuning = page.tunings[0]
    rate = 25 * counts[:, tuning["columns"][0]].mean()
    assert tuning["units"][0] == "Hz"
    assert np.mean(tuning["means"][0]) == pytest.approx(rate, rel=0.4)


def test_two_rhythms_do_not_end_on_an_unknown_shape_and_have_one_share(report):
    X = pulse_and_breath()[0][:3000] + np.random.default_rng(0).normal(0, 0.5, (3000, 1))
    result = toral.fit(X, rate=50, components=2)
    page = report(result.model, X)
    assert result.model.topology(X).name == "unknown"
    assert "unknown" not in str(result) + page.text
    shares = [tuning["explained"][0] for tuning in page.tunings]
    assert shares == pytest.approx(result.model.evidence_.share[:2], abs=0.002)
