"""Light curves and long tables, from a file or a data frame."""

import numpy as np
import pandas as pd
import pytest
from facts import facts, says

import toral
from toral.recording.errors import error_columns


def light_curve(count=120):
    rng = np.random.default_rng(0)
    times, band = 58000 + rng.uniform(0, 900, count), rng.choice(["g", "r"], count)
    mag = 15 + (band == "g") + np.sin(2 * np.pi * times / 0.71) + rng.normal(0, 0.1, count)
    return pd.DataFrame({"mjd": times, "band": band, "mag": mag, "mag_err": 0.1})


def test_a_long_light_curve_needs_no_flag(tmp_path):
    table, paths = light_curve(), {name: tmp_path / name for name in ("a.csv", "m.toral", "r.html")}
    table.to_csv(paths["a.csv"], index=False)
    result = toral.fit(paths["a.csv"], model=paths["m.toral"], report=paths["r.html"])
    assert sorted(result.model.feature_names_in_) == ["g", "r"]
    assert (result.model.periods_, result.model.time_unit_) == (pytest.approx([0.71], 1e-4), "d")
    assert list(result.table) == ["mjd", "angle_1"]
    assert 'id="periodogram"' in (page := paths["r.html"].read_text(encoding="utf-8"))
    assert 'id="folds"' in page
    for source in (table, table.set_index("mjd")):
        np.testing.assert_allclose(toral.fit(source).table.angle_1, result.table.angle_1, atol=1e-6)
    one_band = table.band == "g"
    table[one_band].to_csv(paths["a.csv"], index=False)
    found = toral.transform(paths["m.toral"], paths["a.csv"]).table.angle_1
    np.testing.assert_allclose(found, result.table.angle_1[one_band], atol=1e-6)


def test_a_file_without_a_header_takes_its_errors_and_a_range(tmp_path):
    table = light_curve().query("band == 'g'").sort_values("mjd")
    np.savetxt(path := tmp_path / "star.dat", table[["mjd", "mag", "mag_err"]])
    model = toral.fit(path, errors="3", period_range="0.2:5").model
    assert (model.n_features_in_, model.periods_) == (1, pytest.approx([0.71], 1e-4))
    with pytest.raises(ValueError, match=facts("shortest", "longest")):
        toral.fit(path, period_range="5")


@pytest.mark.parametrize("first_run", [np.arange(60), np.r_[0:9, 12:60]])
def test_the_note_counts_every_skipped_step_even_of_a_gap_that_cuts_the_grid(first_run):
    days = np.r_[first_run, 9000:9060]
    level = np.cos(days / 1.7) + np.random.default_rng(0).normal(0, 0.1, len(days))
    table = pd.DataFrame({"day": days, "level": level})
    first_gap = 60 if len(first_run) == 60 else 9
    note = f"skip {9060 - len(days):,} steps, first after row {first_gap} "
    assert any(note in line for line in toral.fit(table).notes)
    subjects = np.where(days < 9000, "a", "b")
    assert not any("skip 8," in line for line in toral.fit(table, groups=subjects).notes)


def test_a_long_table_is_pivoted_by_time_and_subject(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "subject,time,variable,value\n"
        "-,-,,-\na,0,x,1\na,0,y,2\na,1,y,3\na,1,y,4\nb,0,x,5\nb,1,x,6\nb,1,y,7\n"
    )
    data, nan = toral.read(path), np.nan
    assert (data.feature_names, data.groups.tolist()) == (("x", "y"), list("aaabb"))
    np.testing.assert_array_equal(data.points, [[1, 2], [nan, 3], [nan, 4], [5, nan], [6, 7]])
    assert data.carried["time"].tolist() == [0, 1, 1, 0, 1]
    assert toral.read(path, columns="y").feature_names == ("y",)
    assert toral.read(path, carry="variable").feature_names == ("value",)
    with pytest.raises(ValueError, match="read whole"):
        toral.fit(path, stream=True)


@pytest.mark.parametrize(
    ("names", "pairs"),
    [
        ("mag mag_err", {0: 1}),
        ("e_Vmag Vmag airmass", {1: 0}),
        ("g r gErr rErr", {0: 2, 1: 3}),
        ("vel errvel", {0: 1}),
        ("rv err", {0: 1}),
        ("rat rate", {}),
        ("x y error", {}),
    ],
)
def test_errors_are_known_by_their_names(names, pairs):
    assert error_columns(names.split()) == pairs


def test_errors_are_features_without_times_or_with_signs_or_on_request(tmp_path):
    table, path = light_curve().drop(columns="band"), tmp_path / "a.csv"
    for frame, options, n_features in (
        (table, {}, 1),
        (table, {"columns": "mag,mag_err"}, 2),
        (table.drop(columns="mjd"), {}, 2),
        (table.assign(mag_err=table.mag - table.mag.mean()), {}, 2),
    ):
        frame.to_csv(path, index=False)
        data = toral.read(path, **options)
        assert (data.points.shape[1], data.errors is None) == (n_features, n_features == 2)


def test_bands_that_were_measured_apart_are_not_called_missing(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"mjd": rng.uniform(0, 90, 50), "band": [*"g" * 30, *"r" * 20]})
    table.assign(mag=rng.normal(size=50)).to_csv(tmp_path / "star.csv", index=False)
    notes = "\n".join(toral.read(tmp_path / "star.csv").notes)
    assert says(notes, 20, "'r'", 30)
    assert "missing" not in notes
