import numpy as np
import pandas as pd
import pytest
from facts import says

import toral
from toral.recording.convert import as_recording

HOURS = pd.date_range("2021-01-30", periods=400, freq="h")
DAYS = pd.date_range("2021-01-01", periods=400, freq="D")
CLOCKS = {
    "ISO": {"time": HOURS.astype(str)},
    "day first": {"date": DAYS.strftime("%d/%m/%Y")},
    "month first": {"date": DAYS.strftime("%m/%d/%Y")},
    "twelve hours": {"when": HOURS.strftime("%m/%d/%Y %I:%M %p")},
    "compact": {"date": DAYS.strftime("%Y%m%d")},
    "months": {"date": pd.date_range("1990", periods=400, freq="MS").strftime("%Y-%m")},
    "date and time": {"date": HOURS.strftime("%d.%m.%Y"), "time": HOURS.strftime("%H:%M")},
    "parts": {"YY": HOURS.year % 100, "MM": HOURS.month, "DD": HOURS.day, "hh": HOURS.hour},
    "rounded seconds": {"t": (np.arange(400) / 30).round(2)},
}


def gaps_of(table, folder):
    table.assign(level=np.sin(table.index)).to_csv(folder / "a.csv", index=False)
    return as_recording(toral.read(folder / "a.csv")).gap_warnings()


@pytest.mark.parametrize("columns", CLOCKS.values(), ids=CLOCKS)
def test_only_true_gaps_are_reported(tmp_path, columns):
    table = pd.DataFrame(columns)
    assert gaps_of(table, tmp_path) == []
    (message,) = gaps_of(table.drop([100, 200, 201]), tmp_path)
    assert says(message, "2 gaps", 100)


def test_a_frame_counter_does_not_hide_dropped_frames(tmp_path):
    table = pd.DataFrame({"frame": range(50), "time": np.delete(np.arange(51) / 10, 20)})
    assert "'time' has 1 gap" in gaps_of(table, tmp_path)[0]


def test_time_that_goes_back(tmp_path):
    table = pd.DataFrame({"time": [*range(30), *range(30)]})
    assert says(gaps_of(table, tmp_path)[0], "back", "1 time", 30)
