"""Columns that restate the date are no features, and stations with the same dates are groups."""

import numpy as np
import pandas as pd
import pytest

import toral

DATES = pd.date_range("2019-11-20", periods=3000, freq="7h")
RESTATED = {
    "dow": DATES.dayofweek,
    "weekday": (DATES.dayofweek + 1) % 7,
    "mnth": DATES.month,
    "yr": DATES.year - 2019,
    "hr": DATES.hour,
    "is_weekend": 1 * (DATES.dayofweek > 4),
    "season": DATES.month % 12 // 3,
    "week": DATES.isocalendar().week.to_numpy(int),
    "Monat": DATES.month,
    "julian": DATES.dayofyear,
    "decimal": DATES.year + DATES.dayofyear / 366,
}


def features_of(table, tmp_path, **options):
    table.to_csv(path := tmp_path / "table.csv", index=False)
    return list(toral.read(path, **options).feature_names)


def measured():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"date": DATES, "level": rng.normal(size=len(DATES))})


def test_columns_that_restate_the_date_are_carried(tmp_path):
    table = measured().assign(**RESTATED)
    assert features_of(table, tmp_path) == ["level"]
    assert features_of(table, tmp_path, columns=["level", "dow"]) == ["level", "dow"]


def test_counts_stay_features_whatever_their_names(tmp_path):
    rng = np.random.default_rng(1)
    counts = {
        "hr": rng.integers(60, 100, len(DATES)),  # a heart rate
        "per_day": rng.poisson(3, len(DATES)),
        "rain": 1 * (np.arange(len(DATES)) == 700),
        "beds": 20 + (DATES.year > 2020),
        "guests": np.array([3, 5, 5, 4, 9, 12, 7])[DATES.dayofweek],
    }
    assert features_of(measured().assign(**counts), tmp_path) == ["level", *counts]


@pytest.mark.parametrize(
    ("name", "labels", "by_date"),
    [
        ("city", "abc", False),
        ("city", "abc", True),
        ("branch", [7, 2, 5], False),
        ("store", [1, 2, 3], True),
    ],
)
def test_stations_are_groups(name, labels, by_date):
    rng, dates = np.random.default_rng(2), pd.date_range("2020", periods=200)
    table = pd.concat(
        pd.DataFrame(
            {
                "date": dates,
                name: label,
                "sales": 30 * j + 5 * (dates.dayofweek == 5) + rng.normal(size=200),
            }
        )
        for j, label in enumerate(labels)
    ).reset_index(drop=True)
    table = table.sort_values("date", kind="stable").reset_index(drop=True) if by_date else table
    result = toral.fit(table)
    assert result.model.periods_ == pytest.approx([7])
    assert list(result.model.feature_names_in_) == ["sales"]
    assert result.table.groupby(table["date"].dt.dayofweek)["angle_1"].std().max() < 1e-9
    assert set(result.model.cycles(table)["group"]) == set(map(str, labels))
    assert any("groups" in note and name in note for note in result.notes)
    one = toral.transform(result, table[table[name] == labels[0]].drop(columns=name))
    assert one.table["angle_1"].to_numpy() == pytest.approx(
        result.table["angle_1"][table[name] == labels[0]].to_numpy()
    )
