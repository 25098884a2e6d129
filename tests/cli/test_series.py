import json

import numpy as np
import pandas as pd
import pytest
import soundfile
from facts import says

from toral import datasets

STEPS = np.arange(1200)
PHASE = 2 * np.pi * STEPS[:, None] / 48
NOISE = np.random.default_rng(0).normal(size=(1200, 2))
LEVEL = np.cos(PHASE[:, 0]) + 0.2 * NOISE[:, 0]
TIDE = pd.DataFrame({"time": pd.date_range("2020", periods=1200, freq="30min"), "level": LEVEL})


def facts(result):
    assert result.code == 0, result.err
    return json.loads(result.out)


def test_a_dated_column_has_its_period_in_hours_across_missing_steps(command):
    kept = TIDE.drop(range(500, 520))
    kept.to_csv("a.csv", index=False)
    result = command("fit a.csv --json -o out.csv --model m.toral --uncertainty")
    assert (facts(result)["periods"], facts(result)["time_unit"]) == (
        pytest.approx([24], 0.01),
        "h",
    )
    assert says(result.err, "skip", 20, 500)
    table = pd.read_csv("out.csv")
    assert table.time.tolist() == kept.time.astype(str).tolist()
    assert datasets.error_in_degrees(table[["angle_1"]].to_numpy(), PHASE[kept.index]) < 5
    assert np.allclose(command("transform m.toral a.csv").table.angle_1, table.angle_1)
    TIDE[::2].to_csv("slow.csv", index=False)
    assert says(command("transform m.toral slow.csv").err, "0.5 h")


def test_the_rate_comes_from_the_format_or_the_flag(command):
    soundfile.write("a.wav", np.c_[LEVEL, LEVEL] / 2, 480)
    assert facts(command("fit a.wav --json"))["periods"] == pytest.approx([0.1], 0.01)
    np.save("a.npy", LEVEL)
    for flags in ("--rate 96", "--rate 96 --period 0.48", "--rate 96 --stream"):
        assert facts(command(f"fit a.npy --json {flags}"))["periods"] == pytest.approx([0.5], 0.01)


def test_times_that_start_again_are_trials(command):
    pd.DataFrame({"trial": STEPS // 400, "t": STEPS % 400, "v": LEVEL}).to_csv("a.csv", index=False)
    assert says(command("fit a.csv").err, "'t'", "2 times")
    assert facts(command("fit a.csv --groups trial --json"))["periods"] == pytest.approx([48], 0.02)


def test_rows_with_no_circle_as_points_go_on_to_the_series(command):
    np.save("a.npy", np.cos(PHASE) + 0.3 * NOISE)
    assert facts(command("fit a.npy --json"))["estimator"] == "TemporalCoordinates"
    assert "No circle" not in command("fit a.npy").err
    assert command("fit a.npy --no-series").code == 3


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--series --window 5", "does not take --window"),
        ("--rate 2 --no-series", "does not take --no-series"),
        ("--rate 0", "--rate is 0"),
        ("--period 3,x", "--period is '3,x'"),
        ("--paper --uncertainty", "Leave out --paper"),
        ("--groups name --stream", "works in memory"),
    ],
)
def test_flags_that_contradict_each_other(command, ring, flags, cause):
    result = command(f"fit ring.csv {flags}")
    assert (result.code, cause in result.err) == (2, True)
