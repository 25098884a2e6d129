import io
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from facts import says
from PIL import Image
from scipy.spatial.distance import cdist

import toral
from toral.cli.app import app
from toral.workflow.fitting import fit_estimator


def paper_angles(points, **parameters):
    return toral.SparseToroidalCoordinates(**parameters).fit_transform(np.asarray(points))[:, 0]


def period(angles):
    return 2 * np.pi / abs(np.polyfit(np.arange(len(angles)), np.unwrap(angles), 1)[0])


def test_the_table_has_the_carried_columns_and_the_librarys_angles(command, ring):
    result = command("fit ring.csv --paper")
    assert list(result.table) == ["time", "name", "angle_1"]
    assert result.table[["time", "name"]].equals(ring[["time", "name"]])
    assert np.array_equal(result.table.angle_1, paper_angles(ring[["x", "y"]]))
    assert says(result.err, "carried", "'time'", "'name'")
    assert "\x1b" not in result.err


def test_the_default_is_the_automatic_estimator(command, ring):
    expected = toral.ToroidalCoordinates().fit_transform(ring[["x", "y"]].to_numpy())
    assert expected.shape == (120, 1)
    assert np.array_equal(command("fit ring.csv --model m.toral").table[["angle_1"]], expected)
    assert np.array_equal(command("transform m.toral ring.csv").table[["angle_1"]], expected)


def test_no_circle_has_its_own_code_and_writes_nothing(command):
    np.save("blob.npy", np.random.default_rng(0).normal(size=(200, 3)))
    result = command("fit blob.npy -o angles.csv --model m.toral --json")
    assert result.code == 3
    assert json.loads(result.out)["n_components"] == 0
    assert says(result.err, "no file")
    assert result.err.count("No circle") == 1
    assert [path.name for path in Path().iterdir()] == ["blob.npy"]


@pytest.mark.parametrize(
    ("flags", "parameters"),
    [
        ("--landmarks 30 --scale-fraction 0.8", {"landmarks": 30, "scale_fraction": 0.8}),
        ("--landmarks 0,20,40,60,80,100", {"landmarks": [0, 20, 40, 60, 80, 100]}),
        ("--classes 0 --scale 0.7", {"classes": [0], "scale": 0.7}),
        ("--metric manhattan -j 1 --no-decorrelate", {"metric": "manhattan", "decorrelate": False}),
        ("--inner-product density", {"inner_product": "density"}),
        ("--partition gaussian", {"partition": "gaussian"}),
    ],
)
def test_the_papers_flags_reach_the_estimator(command, ring, flags, parameters):
    found = command(f"fit ring.csv --paper {flags}").table.angle_1
    assert np.array_equal(found, paper_angles(ring[["x", "y"]], **parameters))


def test_standardising_undoes_a_columns_unit(command, ring):
    ring.assign(y=1000 * ring.y + 7).to_csv("stretched.csv", index=False)
    plain, stretched = (
        command(f"fit {name}.csv --paper --standardize").table.angle_1
        for name in ("ring", "stretched")
    )
    assert np.allclose(np.exp(1j * plain), np.exp(1j * stretched))


def test_a_distance_matrix_with_labels(command, ring):
    points = ring[["x", "y"]]
    pd.DataFrame(cdist(points, points), ring.name.tolist(), ring.name.tolist()).to_csv("d.csv")
    table = command("fit d.csv --paper --distances --model m.toral").table
    assert table["index"].tolist() == ring.name.tolist()
    assert np.allclose(np.exp(1j * table.angle_1), np.exp(1j * paper_angles(points)))
    assert command("transform m.toral d.csv").table.equals(table)
    assert "add --distances" in command("fit d.csv --paper").err


def test_two_tides_are_told_apart(command):
    hours = np.arange(1500)
    level = np.cos(2 * np.pi * hours / 11.3) + 0.8 * np.cos(2 * np.pi * hours / 26.9)
    times = pd.date_range("2021-03-01", periods=1500, freq="h").astype(str)
    pd.DataFrame({"time": times, "level": level}).to_csv("tide.csv", index=False)
    table = command("fit tide.csv --window 50 --delay 2 --center -k 2 --paper").table
    assert table.time.tolist() == times[:-98].tolist()
    periods = sorted([period(table.angle_1), period(table.angle_2)])
    assert periods == pytest.approx([11.3, 26.9], rel=1e-3)


def test_rows_with_missing_values_keep_their_place(command, ring):
    ring.loc[[3, 50], "x"] = np.nan, -999
    ring.to_csv("gappy.csv", index=False)
    assert command("fit gappy.csv --paper --missing-value nan").table.angle_1.isna().sum() == 1
    result = command("fit gappy.csv --paper")
    assert says(result.err, "-999", "missing")
    assert np.flatnonzero(result.table.angle_1.isna()).tolist() == [3, 50]
    assert np.array_equal(
        result.table.angle_1.dropna(), paper_angles(ring[["x", "y"]].drop([3, 50]))
    )
    assert says(result.err, "empty", 2, 120)
    table = command("fit gappy.csv --paper --missing-value -999 --window 2 --delay 2").table
    assert np.flatnonzero(table.angle_1.isna()).tolist() == [1, 3, 48, 50]


def test_gaps_in_time_are_reported_before_windowing(command, ring):
    ring.drop([40, 41]).to_csv("gappy.csv", index=False)
    err = command("fit gappy.csv --paper --window 3").err
    assert err.index("'time' has 1 gap, the first after row 40") < err.index("Made 116 windows")
    assert "gap" not in command("fit ring.csv --paper --window 3").err


def test_units_unwrapping_and_formats(command, ring):
    radians = command("fit ring.csv --paper").table.angle_1
    assert np.allclose(
        command("fit ring.csv --paper --units degrees").table.angle_1, np.degrees(radians)
    )
    turns = command("fit ring.csv --paper --units turns --unwrap").table.angle_1
    assert np.allclose(turns, np.unwrap(radians) / (2 * np.pi))
    for name in ("a.npy", "a.parquet"):
        assert command(f"fit ring.csv --paper -q -o {name}") == (0, "", "")
    assert np.array_equal(np.load("a.npy")[:, 0], radians)
    assert np.array_equal(pd.read_parquet("a.parquet").angle_1, radians)


def test_the_json_summary_is_all_of_standard_output(command, ring):
    facts = json.loads(command("fit ring.csv --paper --json -o a.csv").out)
    assert (facts["n_components"], facts["n_rows"], facts["output"]) == (1, 120, "a.csv")
    assert (facts["feature_names"], facts["carried"]) == (["x", "y"], ["time", "name"])
    assert len(pd.read_csv("a.csv")) == 120


def test_standard_input(command, ring, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("ring.csv").read_bytes())))
    assert command("fit - --paper").out == command("fit ring.csv --paper").out


def test_a_folder_of_images_carries_their_names(command):
    Path("frames").mkdir()
    for i in range(24):
        stripes = 127 + 100 * np.cos(2 * np.pi * (np.arange(16) / 16 + i / 24))
        Image.fromarray(np.tile(stripes, (4, 1)).astype(np.uint8)).save(f"frames/img{i}.png")
    table = command("fit frames --paper").table
    assert table.file.tolist() == [f"img{i}.png" for i in range(24)]
    assert period(table.angle_1) == pytest.approx(24, rel=1e-2)
    assert "never overwritten" in command("fit frames --paper --model frames/img3.png").err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit absent.csv --paper", "absent.csv: No such file"),
        ("fit ring.csv --windw 3", "--windw"),
        ("fit", "INPUT"),
        ("fit ring.csv --paper -k 7", "7"),
        ("fit ring.csv -k two", "--components is 'two'"),
        ("fit ring.csv --partition linear", "Add --paper"),
        ("fit ring.csv --paper --no-refine", "Leave out --paper"),
        ("fit ring.csv --paper --metric nonsense", "nonsense"),
        ("fit ring.csv --paper --window 500", "only 120"),
        ("fit ring.csv --window 0", "--window is 0"),
        ("fit ring.csv --delay 2", "Add --window"),
        ("fit ring.csv --distances --window 3", "needs points"),
        ("fit ring.csv --paper --distances", "distance"),
        ("fit ring.csv --paper --distances --columns x", "squareform"),
        ("fit ring.csv --paper --columns x", "add --window"),
        ("fit ring.csv --columns z", "no column 'z'"),
        ("fit ring.csv --sheet 1", "--sheet does not apply"),
        ("fit ring.csv -o ring.csv", "never overwritten"),
        ("fit ring.csv --model ./ring.csv", "never overwritten"),
        ("fit ring.csv -o a.csv --model a.csv", "same file"),
        ("fit ring.csv -o nowhere/a.csv", "does not exist"),
        ("fit ring.csv -o a.xlsx", "Cannot write .xlsx"),
        ("transform ring.csv ring.csv", "not a Toral model"),
    ],
)
def test_bad_input_ends_in_one_line_and_changes_nothing(command, ring, line, cause):
    before = Path("ring.csv").read_bytes()
    result = command(f"{line} -q")
    assert (result.code, result.out) == (2, "")
    assert result.err.startswith("Error: ")
    assert result.err.count("\n") == 1
    assert cause in result.err
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == {"ring.csv": before}


def test_a_link_to_the_input_is_not_written_through(command, ring):
    Path("soft.csv").symlink_to("ring.csv")
    Path("hard.csv").hardlink_to("ring.csv")
    for name in ("soft.csv", "hard.csv"):
        assert "never overwritten" in command(f"fit ring.csv -o {name}").err


def test_the_manual_lists_every_flag():
    manual = (Path(__file__).parents[2] / "docs/command.md").read_text(encoding="utf-8")
    commands = typer.main.get_command(app).commands.values()
    spellings = [[*p.opts, *p.secondary_opts] for c in commands for p in c.params]
    flags = [names for names in spellings if names[0].startswith("-")]
    assert len(flags) > 30
    assert [names for names in flags if not any(f"`{name}" in manual for name in names)] == []


@pytest.mark.filterwarnings("always")
def test_a_librarys_warning_is_one_plain_line(command, ring, monkeypatch):
    def noisy_fit(*arguments):
        for _ in range(2):
            warnings.warn("overflow in\n  a library", RuntimeWarning, stacklevel=1)
        return fit_estimator(*arguments)

    monkeypatch.setattr("toral.workflow.fitting.fit_estimator", noisy_fit)
    assert command("fit ring.csv --quiet").err == "Warning: overflow in a library\n"


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("flag", ["--output", "--model", "--tuning", "--report"])
def test_a_failed_write_names_its_own_file(command, ring, flag):
    names = {"--output": "a.csv", "--model": "m.toral", "--tuning": "t.csv", "--report": "r.html"}
    Path(names[flag]).symlink_to("/dev/full")
    outcome = command("fit ring.csv " + " ".join(f"{k} {name}" for k, name in names.items()))
    assert outcome.code == 2
    assert outcome.err.splitlines()[-1].startswith(f"Error: {names[flag]}: No space left")
    assert {path.name for path in Path().iterdir()} == {"ring.csv", names[flag]}


@pytest.mark.parametrize("width", ["1e-9", "1e-30", "1e-320"])
def test_a_tiny_bin_is_named(command, width):
    times = np.random.default_rng(0).uniform(0, 100, 500)
    pd.DataFrame({"unit": np.arange(500) % 5, "spike_time": times}).to_csv("a.csv", index=False)
    outcome = command(f"fit a.csv --bin {width}")
    assert outcome.code == 2
    assert "--bin" in outcome.err
