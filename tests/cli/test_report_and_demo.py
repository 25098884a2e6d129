import json
import re
import sys
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from toral.cli.flags import Demo


def part(path, name):
    html = Path(path).read_text(encoding="utf-8")
    return unescape(re.search(rf'(?s)id="{name}">(.*?)</(pre|span|script|ul)>', html)[1])


def test_the_report_shows_the_tables_angles_and_its_command_repeats_the_run(command, ring):
    Path("ring.csv").rename("my ring.csv")
    table = command("fit 'my ring.csv' --carry name --units degrees --report ring.html").table
    data = json.loads(part("ring.html", "data"))
    assert np.allclose(data["angles"][0], table["angle_1"], atol=0.051)
    assert dict(data["labels"])["name"] == ring["name"].tolist()
    assert part("ring.html", "title") == "my ring.csv"
    assert command(part("ring.html", "command").removeprefix("toral ")).table.equals(table)


@pytest.mark.parametrize("flags", ["", "--columns x,y", "--stream", "--series"])
def test_a_report_holds_no_folder_and_no_text_that_was_not_asked_for(command, ring, flags):
    Path("clinic").mkdir()
    stamps = pd.date_range("2021", periods=120, freq="h").strftime("%Y-%m-%d %H:%M")
    ring = ring.assign(time=stamps, name="secret_" + ring["name"], remark=stamps + " secret")
    ring.to_csv("clinic/a.csv", index=False)
    source = Path("clinic/a.csv").absolute()
    line = f"fit {source} -o clinic/b.csv --model clinic/m.toral --report clinic/r.html {flags}"
    assert command(line).code in (0, 3)
    page = Path("clinic/r.html").read_text(encoding="utf-8")
    assert not re.search(rf"secret|clinic|{Path.cwd().name}", page)
    assert "--stream" in flags or stamps[7] in page


def test_with_no_circle_the_report_alone_is_written(command):
    np.save("cloud.npy", np.random.default_rng(0).normal(size=(300, 3)))
    outcome = command("fit cloud.npy -o angles.csv --report cloud.html --json")
    assert outcome.code == 3
    assert json.loads(outcome.out)["report"] == "cloud.html"
    assert "--groups" in part("cloud.html", "advice")
    assert {path.name for path in Path().iterdir()} == {"cloud.npy", "cloud.html"}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit ring.csv --report ring.csv", "ends in .html"),
        ("fit ring.csv --report a.html --model a.html", "the same file"),
        ("fit ring.csv --report nowhere/a.html", "does not exist"),
        ("demo torus --report ring.csv", "ends in .html"),
        ("demo sphere", "genus-two"),
    ],
)
def test_bad_requests_are_refused_before_any_work(command, ring, line, message):
    outcome = command(line)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
    assert "Read" not in outcome.err


def test_a_missing_extra_is_named_before_the_fit(command, ring, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly.offline", None)
    outcome = command("fit ring.csv --report ring.html")
    assert outcome.code == 2
    assert "[plot]" in outcome.err
    assert "Read" not in outcome.err


@pytest.mark.parametrize("name", Demo)
def test_each_demo_recovers_its_angles_and_ends_with_a_report(command, name):
    outcome = command(f"demo {name}")
    *_, score, last = outcome.out.splitlines()
    errors = [float(error) for error in re.findall(r"\d+\.\d", score)]
    assert outcome.code == 0
    assert len(errors) >= (1 if name == "spikes" else 2)
    assert max(errors) < 20
    assert ("D_STC" in outcome.out) == (name not in ("torus", "spikes", "rhythm"))
    assert last.endswith(Path(f"toral-{name}.html").absolute().as_uri())
    data = json.loads(part(f"toral-{name}.html", "data"))
    assert (data["sprites"] is not None) == (name == "figurines")
