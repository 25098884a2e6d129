"""`evidence_`, and all that is drawn from it."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from facts import facts, says
from scipy.ndimage import gaussian_filter1d

import toral
from toral import NoCircleWarning, TemporalCoordinates, ToralWarning, ToroidalCoordinates, datasets

TURN = 2 * np.pi
COLUMNS = [
    "angle",
    "found_by",
    "test",
    "p",
    "share",
    "period",
    "period_error",
    "verdict",
    "reason",
    "ensemble",
]
pytestmark = pytest.mark.filterwarnings("error")


def beats(n=4000):
    phase = TURN * np.arange(n) / 83.3
    return np.exp(100 * np.cos(phase) - 100) + np.random.default_rng(0).normal(0, 0.1, n)


def arc():
    rng = np.random.default_rng(1)
    t = rng.uniform(0, 4.7, 1500)
    return np.c_[np.cos(t), np.sin(t)] + rng.normal(0, 0.04, (1500, 2))


def test_the_angles_come_first_and_agree_with_the_attributes_and_the_summary(tmp_path):
    X = datasets.torus(1200, n_components=2, n_features=7, random_state=0)[0]
    with pytest.warns(ToralWarning, match=facts("supports", 2, 3)):
        model = ToroidalCoordinates(3).fit(X)
    table = model.evidence_
    assert table.columns.tolist() == COLUMNS
    assert table.angle.tolist() == ["angle_1", "angle_2", "angle_3"] + [""] * (len(table) - 3)
    assert table.verdict[:3].tolist() == ["accepted", "accepted", "guess"]
    assert table.p[:3].tolist() == model.p_values_.tolist()
    assert table.found_by[:3].tolist() == model.found_by_.tolist()
    assert re.findall(r"explains (\d+%)", model.summary()) == [f"{s:.0%}" for s in table.share[:2]]
    assert ((table.p > 0.05) == table.verdict.isin(["rejected", "guess"])).all()
    toral.save(model, tmp_path / "m")
    assert toral.load(tmp_path / "m").evidence_.equals(table)


def test_a_miss_gives_its_reason_and_no_small_p_value():
    with pytest.warns(NoCircleWarning):
        model = ToroidalCoordinates().fit(arc())
    best = model.evidence_.iloc[0]
    assert (best.verdict, best.p) == ("rejected", 1)
    assert says(best.reason, "arc")
    assert best.reason in model.summary()
    assert "p < 0.001" not in model.summary()


def test_a_real_circle_that_was_not_asked_for_is_listed():
    X = datasets.torus(1200, n_components=2, random_state=1)[0]
    table = ToroidalCoordinates(1).fit(X).evidence_
    assert table.verdict[:2].tolist() == ["accepted", "surplus"]


def test_a_share_is_that_of_the_tuning_curves():
    model = TemporalCoordinates(rate=100).fit(X := beats())
    best = model.evidence_.iloc[0]
    assert best.period == model.periods_[0] == pytest.approx(0.833, rel=1e-3)
    assert best.share == pytest.approx(toral.tuning(X, model.transform(X)).explained[0], abs=0.005)
    assert best.share == pytest.approx(1 - 0.1**2 / X.var(), abs=0.03)


def test_harmonics_beyond_nyquist_do_not_explain_a_drift():
    rng, phase = np.random.default_rng(2), TURN * np.arange(3000) / 8.0003
    series = np.cos(phase) + np.linspace(0, 10, 3000) + rng.normal(0, 0.1, 3000)
    assert toral.tuning(series, phase % TURN).explained[0] < 0.5 / series.var() + 0.01


def test_shares_do_not_depend_on_the_order_of_the_rows():
    X, true = datasets.torus(1800, n_components=2, noise=0.1, random_state=3)
    for rows in (np.arange(1800), np.argsort((true[:, 0] + true[:, 1]) % TURN)):
        shares = ToroidalCoordinates().fit(X[rows]).evidence_.share[:2]
        assert shares.tolist() == pytest.approx([0.5, 0.5], abs=0.03)


def test_rows_that_depend_on_each_other_count_for_less():
    rng = np.random.default_rng(4)
    t = np.cumsum(rng.normal(0, 1, 1500))
    radii = 1 + 0.2 * rng.normal(size=150).repeat(10)[:, None]
    X = radii * np.c_[np.cos(t), np.sin(t)]
    in_order, shuffled = (
        ToroidalCoordinates().fit(rows).p_values_[0] for rows in (X, rng.permutation(X))
    )
    assert np.log(shuffled) / 3 < np.log(in_order) < np.log(0.05)


def test_the_summary_names_the_features_that_show_each_angle_and_a_next_step():
    rng = np.random.default_rng(0)
    a, b = rng.uniform(0, TURN, (2, 1000))
    exact = {"ax": 2 * np.cos(a), "ay": 2 * np.sin(a), "bx": np.cos(b), "by": np.sin(b), "z": 0}
    table = pd.DataFrame(exact) + rng.normal(0, 0.05, (1000, 5))
    summary = ToroidalCoordinates().fit(table).summary()
    assert says(summary, "'ax'", "'ay'", "80%")
    assert says(summary, "'bx'", "'by'", "20%")
    assert not says(summary, "'ax'", "'bx'")
    assert "'z'" not in summary
    assert says(summary, "validate")


def test_a_rhythm_that_is_only_faint_is_not_called_absent():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 3))
    X[:, 0] += 0.25 * np.cos(TURN * np.arange(20_000) / 37)
    with pytest.warns(NoCircleWarning):
        summary = TemporalCoordinates().fit(X).summary()
    assert says(summary, "faint", "37.0", "n_components=1")
    assert "No circle" not in summary


def test_advice_is_given_only_where_the_data_calls_for_it():
    warnings.simplefilter("ignore", NoCircleWarning)
    rng = np.random.default_rng(5)
    noise = rng.normal(size=(400, 5))
    cues = {
        "standardize=True": noise * [1, 1, 1, 1, 1000],
        "metric='cosine'": np.exp(noise / 5 + rng.normal(size=(400, 1))),
        "TemporalCoordinates": gaussian_filter1d(noise, 1, axis=0),
        "only 40 rows": noise[:40],
        "a longer recording": arc(),
    }
    plain = ToroidalCoordinates().fit(noise).summary()
    for cue, X in cues.items():
        assert cue in ToroidalCoordinates().fit(X).summary()
        assert cue not in plain
    assert "groups=" in plain
    assert "groups=" not in ToroidalCoordinates().fit(noise, groups=np.arange(400) % 2).summary()


def test_a_file_with_epochs_is_told_to_try_one(tmp_path, command):
    edfio = pytest.importorskip("edfio")
    signal = edfio.EdfSignal(np.random.default_rng(6).normal(size=2000), 100, label="EEG")
    marks = [edfio.EdfAnnotation(0, 10, "sleep"), edfio.EdfAnnotation(10, 10, "wake")]
    edfio.Edf([signal], annotations=marks).write(tmp_path / "night.edf")
    assert re.search(
        r"epochs \('sleep'.* 'wake'\).* Try --during NAME", command("fit night.edf").err
    )
    assert "Try --during" not in command("fit night.edf --during wake").err


def test_the_json_and_the_report_hold_the_same_table(tmp_path, command):
    pytest.importorskip("plotly")
    np.save(tmp_path / "beats.npy", beats())
    report, saved = tmp_path / "report.html", tmp_path / "model.toral"
    run = command("fit beats.npy --json --report report.html --model model.toral")
    table, records = toral.load(saved).evidence_, json.loads(run.out)["evidence"]
    assert [list(record) for record in records] == [COLUMNS] * len(table)
    assert [record["p"] for record in records] == table.p.tolist()
    page = report.read_text(encoding="utf-8")
    rows = re.search(r'<table id="evidence">(.*?)</table>', page, re.DOTALL)[1]
    assert re.findall(r"<td>(\d+%)</td>", rows) == [f"{share:.0%}" for share in table.share]
    drawn = json.loads(re.search(r'id="data">(.*?)</script>', page, re.DOTALL)[1])
    assert drawn["tunings"][0]["explained"][0] == pytest.approx(table.share[0], abs=0.005)


@pytest.mark.parametrize("named", [False, True])
def test_the_summary_names_the_features_that_show_an_angle_as_the_tuning_table_does(named):
    rng = np.random.default_rng(0)
    angle, X = rng.uniform(0, 2 * np.pi, 500), rng.normal(0, 0.1, (500, 6))
    X[:, [0, 4]] += np.c_[np.cos(angle), np.sin(angle)]
    result = toral.fit(pd.DataFrame(X, columns=list("uvwxyz")) if named else X)
    names = {"u", "y"} if named else {"column_1", "column_5"}
    assert set(result.tuning.feature[:2]) == names
    assert says(result, "angle_1", *map(repr, names))
