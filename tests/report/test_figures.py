import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from facts import facts
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from scipy import sparse

import toral
from toral import datasets, plot
from toral.runtime.extras import MissingExtraError

matplotlib.use("agg")
X, KNOWN = datasets.torus(800, random_state=1)


@pytest.fixture(scope="module")
def model():
    return toral.SparseToroidalCoordinates(2, landmarks=150).fit(X)


@pytest.fixture(autouse=True)
def every_figure_renders():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def test_each_function_draws_on_the_axes_given_and_returns_them(model):
    arguments = {
        "barcode": [model],
        "correlation": [model.gram_],
        "diagram": [model],
        "directions": [KNOWN[:, 0]],
        "flat_torus": [KNOWN],
        "gallery": [X, KNOWN],
        "heat_map": [X, KNOWN[:, 0]],
        "lattice": [model],
        "lens": [X / np.linalg.norm(X, axis=1, keepdims=True)],
        "loops": [X, model.topology(X)],
        "over_time": [KNOWN[:, 0]],
        "period_over_time": [np.arange(100.0)],
        "rate_maps": [X, KNOWN],
        "recovered": [KNOWN, KNOWN[:, 0]],
        "ring": [model, X],
        "scatter": [X, KNOWN[:, 0]],
        "torus": [KNOWN],
        "tuning_curves": [X, KNOWN[:, 0]],
        "waveform": [X[:, 0], KNOWN[:, 0]],
    }
    for name, ax in zip(plot.__all__, plt.subplots(len(arguments))[1], strict=True):
        assert getattr(plot, name)(*arguments[name], ax=ax) is ax
        assert ax.has_data()
    assert len(plt.get_fignums()) == 1


def test_the_diagram_marks_the_chosen_classes_and_the_scale(model):
    ax = plot.diagram(model)
    others, chosen = (dots.get_offsets() for dots in ax.collections)
    assert_allclose(chosen, model.diagram_[:2])
    assert_allclose(others, model.diagram_[2:])
    assert_allclose(ax.lines[0].get_xydata()[1], model.scale_)


def test_the_barcode_keeps_chosen_short_bars_and_shows_endless_ones():
    bars = [[1, 3], [2, np.inf], [1, 1.5], [2, 2.1]]
    ax = plot.barcode(bars, classes=[3], scale=2.05, max_bars=2)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["1", "0", "3"]
    spans = [(bar.get_x(), bar.get_width()) for bar in ax.patches]
    assert_allclose(spans[1:], [(1, 2), (2, 0.1)])
    assert 3 < sum(spans[0]) < ax.get_xlim()[1]
    assert "never dies" in plot.diagram(bars).get_legend_handles_labels()[1]


@pytest.mark.parametrize("draw", [plot.diagram, plot.barcode])
def test_a_diagram_may_be_empty(draw):
    assert draw(toral.persistent_cohomology([[0, 1], [1, 0]])).get_xlim()[1] > 0


@pytest.mark.parametrize(("bands", "period"), [(0, 360), (4, 90)])
def test_colours_are_cyclic(bands, period):
    angle = np.radians([0.01, period - 0.01, period / 2, 20, 20 + period, np.nan])
    ax = plot.scatter(np.arange(12).reshape(6, 2), angle, bands=bands)
    start, end, half, early, late, missing = ax.collections[0].get_facecolors()
    assert_allclose([start, early], [end, late], atol=0.03)
    assert np.abs(start - half).max() > 0.5
    assert missing[3] == 1


def test_wide_data_is_drawn_in_its_principal_plane():
    points, angle = datasets.torus(200, n_components=1, n_features=30, noise=0)
    drawn = plot.scatter(points + 1e6, angle, ax=plt.gca()).collections[0].get_offsets()
    assert_allclose(np.hypot(*drawn.T), 1, atol=0.15)
    assert plot.scatter(points, angle).name == "3d"


def test_very_many_points_are_sampled_and_the_figure_says_so():
    ax = plot.flat_torus(np.random.default_rng(0).normal(size=(60_000, 2)))
    drawn = ax.collections[0].get_offsets()
    assert len(drawn) == 50_000
    assert 0 <= drawn.min() < drawn.max() <= 360
    assert ax.texts[0].get_text() == "50,000 of 60,000 rows"


def test_recovered_angles_lie_on_the_diagonal():
    for j, ax in enumerate(plot.recovered(2 - KNOWN[:, ::-1], KNOWN)):
        assert_allclose(ax.collections[0].get_offsets(), np.degrees(KNOWN[:, [j, j]]))
        assert ax.get_title() == "mean error 0.0°"


def test_the_gallery_puts_each_image_in_its_cell():
    angles = np.radians([[80, 100], [10, 10], [270, 90], [90, 270], [np.nan, 270]])
    images = np.array([0.0, 9, 1, 3, 9])[:, None, None] * np.ones((2, 3))
    picture = plot.gallery(images, angles, grid=2).images[0].get_array()
    assert picture.shape == (4, 6, 4)
    assert picture[::2, ::3, 0].tolist() == [[255, 0], [0, 85]]
    assert picture[::2, ::3, 3].tolist() == [[255, 0], [255, 255]]


def test_the_gallery_draws_a_waveform_inside_its_cell():
    (wave,) = plot.gallery([[0, 2, 1]], np.radians([[100, 200]]), grid=4).lines
    assert (wave.get_xydata() // 90 == [1, 2]).all()
    assert np.argsort(wave.get_ydata()).tolist() == [0, 2, 1]


def test_the_lattice_shows_the_most_correlated_pair_before_and_after():
    ax = plot.lattice([[3, 0, 0], [0, 1, 2], [0, 2, 5]])
    after, before = (line.get_xydata()[::2] for line in ax.lines)
    assert_allclose(before @ before.T, [[1, 2], [2, 5]])
    assert_allclose(after @ after.T, np.eye(2), atol=1e-12)


def test_correlation_prints_entries_and_colours_cosines():
    ax = plot.correlation([[4, -3], [-3, 9]])
    assert [text.get_text() for text in ax.texts] == ["4", "-3", "-3", "9"]
    assert_allclose(ax.images[0].get_array(), [[1, -0.5], [-0.5, 1]])


def test_tuning_curves_are_means_by_sector_and_names_stay_text():
    table = pd.DataFrame({"_a": [1, 3, 5, np.nan], "$x^$": [0, 0, 2, 4]})
    ax = plot.tuning_curves(table, np.radians([10, 100, 190, -10]), bins=2)
    assert_allclose([line.get_ydata() for line in ax.lines], [[5, 2, 5, 2], [3, 0, 3, 0]])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_a", "$x^$"]


def test_many_tuning_curves_become_an_image_sorted_by_peak():
    preferred = np.radians(15 + 30 * np.random.default_rng(0).permutation(12))
    rates = np.c_[np.ones(len(X)), np.cos(KNOWN[:, :1] - preferred)]
    image = plot.tuning_curves(rates, KNOWN[:, 0], bins=12).images[0].get_array()
    assert not image[0].any()
    assert image[1:].argmax(axis=1).tolist() == list(range(12))


def test_the_strongest_features_are_chosen_and_named():
    noise = np.random.default_rng(0).normal(size=(len(X), 20))
    table = pd.DataFrame(noise).add_prefix("gene ")
    table["gene 7"] += 3 * np.cos(KNOWN[:, 0] - 4)
    table["gene 2"] += 2 * np.cos(KNOWN[:, 0] - 1)
    legend = plot.tuning_curves(table, KNOWN[:, 0], strongest=2).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["gene 7", "gene 2"]
    ax = plot.heat_map(sparse.csr_array(table), KNOWN[:, 0], strongest=2)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["column_3", "column_8"]


def test_the_waveform_is_the_mean_and_spread_of_the_sectors_that_were_visited():
    ax = plot.waveform([1, 3, 10, 10], np.radians([40, 50, 200, 220]), bins=4)
    assert_allclose(ax.lines[0].get_xydata(), [[-315, 2], [-135, 10], [45, 2], [225, 10]])
    band = ax.collections[0].get_paths()[0].vertices
    assert set(band[band[:, 0] == 45, 1]) == {1, 3}


def test_an_interval_crosses_the_seam_and_the_signal_shares_the_time():
    sd = np.radians([20 / 1.645, 0])
    ax = plot.over_time(np.radians([10, 180]), uncertainty=sd, signal=[5, 6], rate=4)
    assert_allclose(ax.collections[1].get_segments()[0], [[0, -10], [0, 30]])
    assert_allclose(ax.collections[2].get_segments()[0], [[0, 350], [0, 390]])
    assert_allclose(ax.child_axes[0].lines[0].get_xydata(), [[0, 5], [0.25, 6]])
    assert plot.over_time(KNOWN[:, 0], signal=X).child_axes[0].images[0].get_size() == (4, 800)


@pytest.mark.parametrize("sign", [1, -1])
def test_no_turn_spans_a_gap_or_two_groups(sign):
    turns = 0.01 + np.r_[np.arange(45) / 10, np.arange(70) / 20]
    turns[25] = np.nan
    groups = np.arange(115) < 45
    ax = plot.period_over_time(sign * 2 * np.pi * turns, rate=5, groups=groups)
    expected = np.array([[14.9, 10], [34.9, 10], [74.8, 20], [94.8, 20]]) / 5
    assert_allclose(ax.collections[0].get_offsets(), expected)


def test_loops_are_closed_paths_through_their_rows():
    points, _ = datasets.circle(200)
    shape = toral.SparseToroidalCoordinates(landmarks=40).fit(points).topology(points)
    (path,), (line,) = shape.loops, plot.loops(points, shape).lines
    assert_allclose(line.get_xydata(), points[[*path, path[0]]])


def test_directions_count_the_rows_of_each_sector():
    ax = plot.directions(np.radians([10, 20, -10, np.nan]), bins=4)
    assert (ax.name, [bar.get_height() for bar in ax.patches]) == ("polar", [2, 0, 0, 1])


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("loops", [X, None], r"model.topology\(X\)"),
        ("waveform", [X, KNOWN[:, 0]], "Choose one"),
        ("period_over_time", [[0, 1, 2]], facts("round")),
        ("diagram", [toral.SparseToroidalCoordinates()], "Fit a Toral model"),
        ("barcode", [X], "a birth and a death"),
        ("scatter", [X, KNOWN], r"angles\[:, 0\]"),
        ("scatter", [X[4:], KNOWN[:, 0]], facts(796, 800)),
        ("flat_torus", [KNOWN[:, 0]], "1 column"),
        ("gallery", [X[:, 0], KNOWN], "Give waveforms"),
        ("lattice", [[[1.0]]], "at least 2"),
        ("correlation", [X], "square"),
    ],
)
def test_bad_input_is_named_and_opens_no_figure(name, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(plot, name)(*arguments)
    assert not plt.get_fignums()


def test_a_missing_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(MissingExtraError, match=r"\[plot\]"):
        plot.flat_torus(KNOWN)


def test_importing_needs_no_extra():
    blocked = "dict.fromkeys(['matplotlib', 'plotly', 'jinja2', 'PIL'])"
    code = f"import sys; sys.modules.update({blocked}); from toral import plot, write_report"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_ring_has_each_row_at_its_angle(model):
    places = plot.ring(model, X, angle="angle_2").collections[0].get_offsets()
    drawn = np.arctan2(places[:, 1], places[:, 0])
    assert datasets.error_in_degrees(drawn, model.transform(X)[:, 1]) < 10
    with pytest.raises(ValueError, match="angle_1, angle_2"):
        plot.ring(model, X, angle="angle_3")


def test_a_rate_map_peaks_at_its_field_and_the_untuned_feature_is_left_out():
    rng = np.random.default_rng(0)
    angles = rng.uniform(0, 2 * np.pi, (20_000, 2))
    field = np.exp(2 * np.cos(angles - np.radians([97, 352])).sum(axis=1) - 4)
    counts = pd.DataFrame({"loud": rng.poisson(9, 20_000), "grid": rng.poisson(field)})
    (ax,) = plot.rate_maps(counts, angles, strongest=1, rate=20)
    image = ax.images[0].get_array()
    assert (ax.get_title(), *np.unravel_index(image.argmax(), image.shape)) == ("grid", 23, 6)
    assert image.mean() == pytest.approx(20 * field.mean(), rel=0.05)


def test_a_doughnut_has_the_first_angle_round_its_hole():
    around = np.linspace(0, 2 * np.pi, 200)
    outer, inner = (
        plot.torus(np.c_[around, np.full(200, tube)], ax=plt.subplots()[1]).collections[0]
        for tube in (0, np.pi)
    )
    assert np.ptp(outer.get_offsets()[:, 0]) > 2 > np.ptp(inner.get_offsets()[:, 0]) > 1


def test_spikes_are_in_hertz_and_a_feature_keeps_its_colour(tmp_path):
    rng = np.random.default_rng(0)
    spikes = {"spike_time": rng.uniform(0, 200, 12_000), "unit": rng.integers(6, size=12_000)}
    pd.DataFrame(spikes).sort_values("spike_time").to_csv(tmp_path / "a.csv", index=False)
    data, colors = toral.read(tmp_path / "a.csv"), {}
    for strongest in (None, 3, 4):
        ax = plot.tuning_curves(data, rng.uniform(0, 7, len(data)), strongest=strongest)
        assert "Hz" in ax.get_ylabel()
        for line, name in zip(ax.lines, ax.get_legend().get_texts(), strict=True):
            assert line.get_ydata().mean() == pytest.approx(10, rel=0.1)
            assert colors.setdefault(name.get_text(), line.get_color()) == line.get_color()
    assert len(set(colors.values())) == 6


def test_a_heat_map_names_its_rows_where_they_fit():
    wide = np.tile(X, (1, 20))[:, :60]
    assert len(plot.heat_map(wide, KNOWN[:, 0]).get_yticklabels()) == 60
    small = plt.subplots(figsize=(3, 2))[1]
    assert not plot.heat_map(wide, KNOWN[:, 0], ax=small).get_yticklabels()
