"""Python and the command give the same table, from a file or from an object with its contents."""

import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
from facts import says

import toral

pytestmark = pytest.mark.filterwarnings("ignore::toral.ToralWarning")


def random_case(seed):
    """A table, and flags that suit it: those for reading and writing, and those for fitting."""
    rng = np.random.default_rng(seed)

    def sometimes(chance=0.4):
        return rng.random() < chance

    n, series = int(rng.integers(500, 800)), seed % 2 == 0
    phase = 2 * np.pi * np.arange(n) / rng.uniform(17, 31)
    values = np.cos(phase[:, None] + [0, 1.5, 2.5]) + rng.normal(0, 0.08, (n, 3))
    table = pd.DataFrame(values * 10.0 ** rng.integers(-2, 3), columns=list("xyz"))
    table["site"] = np.where(np.arange(n) < n // 2, "north", "south")
    both = {"units": str(rng.choice(["radians", "degrees", "turns"])), "unwrap": sometimes()}
    fitting = {"standardize": sometimes(), "components": 1 if sometimes() else None}
    if sometimes(0.8):
        dates = pd.date_range("2031-03-01", periods=n, freq=str(rng.choice(["20min", "h", "D"])))
        table.insert(0, "time", dates.astype(str) if sometimes(0.6) else np.arange(n) / 8)
    if sometimes():
        table.loc[rng.choice(n, 5), "y"], both["missing_value"] = -999, -999
    if sometimes():
        both["columns"] = "x,y"
    if series:
        fitting |= {"series": True, "rate": 4.0 if sometimes(0.2) else None}
    elif sometimes():
        fitting |= {"paper": True, "landmarks": 60, "scale_fraction": 0.8}
    else:
        fitting |= {"series": False, "seed": int(rng.integers(9)), "refine": sometimes(0.7)}
    if not series and sometimes():
        fitting |= {"window": 3, "delay": int(rng.integers(1, 4)), "center": sometimes()}
    both["uncertainty"] = "paper" not in fitting and sometimes(0.6)
    if sometimes(0.3):
        both["stream"] = True
    else:
        both["groups"] = "site" if "paper" not in fitting and sometimes() else None
        table = table.drop(range(100, 107)) if sometimes(0.6) else table
    return table.reset_index(drop=True), both, fitting


def as_words(flags):
    words = []
    for name, value in flags.items():
        flag = name.replace("_", "-")
        if value is False and name in ("series", "refine"):
            words.append(f"--no-{flag}")
        elif value is not None and value is not False:
            words += [f"--{flag}"] if value is True else [f"--{flag}", str(value)]
    return shlex.join(words)


def written(command, line):
    outcome = command(f"{line} -o out.csv")
    assert outcome.code == 0, outcome.err
    return pd.read_csv("out.csv", float_precision="round_trip")


@pytest.mark.parametrize("seed", range(12))
def test_every_route_gives_the_commands_table(command, seed):
    table, both, fitting = random_case(seed)
    table.to_csv("a.csv", index=False)
    expected = written(command, f"fit a.csv --model m.toral {as_words(both | fitting)}")
    assert expected["angle_1"].notna().mean() > 0.9

    def check(found):
        pd.testing.assert_frame_equal(found, expected, check_exact=True, check_dtype=False)

    result = toral.fit("a.csv", **both, **fitting)
    check(result.table)
    check(written(command, f"transform m.toral a.csv {as_words(both)}"))
    for model in ("m.toral", result, result.model):
        check(toral.transform(model, "a.csv", **both).table)
    if not both.pop("stream", False):
        check(toral.fit(table, **both, **fitting).table)
        check(toral.transform("m.toral", table, **both).table)

    # The saved model remembers the columns, the groups and the mark for gaps by itself.
    radians = toral.transform("m.toral", "a.csv").table.filter(like="angle").to_numpy()
    for source in (toral.read("a.csv"), table[table.columns[::-1]]):
        np.testing.assert_allclose(toral.load("m.toral").transform(source), radians, atol=1e-9)


def test_the_result_prints_as_the_commands_summary(command, capsys):
    np.save("a.npy", toral.datasets.torus(900)[0])
    err = command("fit a.npy -o out.npy").err
    result = toral.fit("a.npy")
    assert capsys.readouterr() == ("", "")
    assert str(result) == repr(result)
    assert str(result).startswith("Found 2 circles.")
    assert says(str(result), "is a torus")
    *findings, next_step = str(result).splitlines()
    assert "\n".join(findings) in err
    assert ("validate" in next_step, "--report" in err) == (True, True)


def test_each_route_names_options_in_its_own_way(command, ring):
    assert "add --series" not in " ".join(toral.fit("ring.csv").notes)
    assert "use columns=..." in toral.fit("ring.csv").notes[0]
    assert "use --columns" in command("fit ring.csv").err
    with pytest.raises(ValueError, match="Add window=N"):
        toral.fit("ring.csv", delay=2)


def test_the_users_own_words_are_not_taken_for_options(command, ring):
    ring.rename(columns={"name": "rate=5"}).to_csv("scale=2.csv", index=False)
    err = command("fit scale=2.csv -o n_jobs=1.csv").err
    assert "'rate=5' (label)" in err
    assert "to n_jobs=1.csv." in err
    assert "scale=2.csv: There is no column" in command("fit scale=2.csv --columns q").err
    assert says(command("fit ring.csv -o a_b/c.csv").err, "--output", "a_b/c.csv", "folder")


def test_a_fallback_to_a_series_does_not_warn_of_the_points(command):
    rng = np.random.default_rng(0)
    X = np.cos(np.arange(1200)[:, None] / 7) + rng.normal(0, 0.3, (1200, 2))
    with warnings.catch_warnings(action="error"):
        result = toral.fit(X)
    assert result.model.periods_ == pytest.approx([14 * np.pi], rel=0.01)
    assert "series=False" in result.notes[0]
