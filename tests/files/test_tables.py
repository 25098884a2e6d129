"""Text tables as people and programs save them."""

import bz2
import gzip
import io
import lzma
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from facts import says
from hypothesis import given, settings
from hypothesis import strategies as st

import toral
from toral.recording.cells import to_numbers

TURN = np.random.default_rng(1).uniform(0, 2 * np.pi, 30)
X = np.c_[np.cos(TURN), np.sin(TURN)].round(4)
FRAME = pd.DataFrame(X, columns=["x", "y"])


def rows(form):
    return "".join(form.format(i=i, t=i / 8, x=x, y=y) + "\n" for i, (x, y) in enumerate(X))


XY = rows("{x},{y}")
CLEAN = "x,y\n" + XY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def call(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return toral.read(path, **options)

    return call


NAMED = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-32")},
    **{pack.__name__: pack.compress(CLEAN.encode()) for pack in (gzip, bz2, lzma)},
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": "      x        y\n" + rows("{x:9} {y:9}"),
    "semicolons": GERMAN,
    "sep line": "sep=;\n" + GERMAN,
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "quoted decimal commas": "x,y\n" + rows('"{x}","{y}"').replace(".", ","),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CRCRLF": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "title": "Run 7, second try\n\n" + CLEAN,
    "details": "Rate,100\nChannels,2\n" + CLEAN,
    "comments": "# made by a rig\n# v2\n" + CLEAN + "# end\n",
    "commented header": "# x,y\n" + XY,
    "comments at line ends": "x y\n" + rows("{x} {y}").replace("\n", " # odd\n", 1),
    "units": "x,y\nmV,mV\n" + XY,
    "empty lines": CLEAN.replace("\n", "\n\n", 5) + ",\n,\n",
    "padded": " x , y \n" + rows("  {x}\xa0, {y} "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "true minus": CLEAN.replace("-", "−"),
    "Fortran": "x y\n" + rows("{x:14.6E}{y:14.6E}").replace("E", "D"),
    "Fortran, touching": "x y\n" + rows("{x:13.6E}{y:13.6E}").replace("E", "D"),
    "joined files": CLEAN.replace(XY.splitlines()[9], "x,y\n" + XY.splitlines()[9]),
    "footnote": CLEAN + "\nSource: the harbour office\n",
}


@pytest.mark.parametrize("content", NAMED.values(), ids=NAMED)
def test_a_messy_table_reads_as_the_clean_one(read, content):
    data = read(content)
    assert np.array_equal(data.points, X)
    assert (data.feature_names, data.carried) == (("x", "y"), {})


CARRYING = {
    "no header": (XY, []),
    "no header, a clock": (rows("{t} {x} {y}"), ["column_1"]),
    "pandas": (FRAME.to_csv(), ["index"]),
    "pandas, nameless": (pd.DataFrame(X).to_csv(), ["index"]),
    "pandas, twice": ("Unnamed: 0,x,y\n" + rows("{i},{x},{y}"), ["Unnamed: 0"]),
    "pandas, two levels": (",,x,y\n" + rows("{i},7,{x},{y}"), ["index", "column_2"]),
    "pandas, shuffled": (FRAME.set_axis(np.argsort(TURN)).to_csv(header=False), ["column_1"]),
    "pandas, moved": ("x,y,\n" + rows("{x},{y},{i}"), ["column_3"]),
    "dashes for units": (",x,y\n-,-,-\n" + rows("{i},{x},{y}"), ["index"]),
    "R write.csv": ('"","x","y"\n' + rows('"{i}",{x},{y}'), ["index"]),
    "R write.table": ('"x" "y"\n' + rows('"{i}" {x} {y}'), ["index"]),
    "GROMACS": ('# gmx\n@ s0 legend "a"\n' + rows(" {t} {x} {y}"), ["column_1"]),
    "PLUMED": ("#! FIELDS time x y\n#! SET min_x -pi\n" + rows(" {t} {x} {y}"), ["time"]),
    "buoy": (
        "#YY MM DD hh x y\n#yr mo dy hr m/s m/s\n" + rows("2020 01 01 {i} {x} {y}"),
        ["YY", "MM", "DD", "hh"],
    ),
    "a clock in French": ("Temps (s),x,y\n" + rows("{t},{x},{y}"), ["Temps (s)"]),
    "ids": ("x,cellid,y,Label\n" + rows("{x},4{i}7,{y},1"), ["cellid", "Label"]),
    "statistics": ("who,x,y\n" + rows("s{i},{x},{y}") + "Mean,0.1,0.2\nSD,0.7,0.7\n", ["who"]),
}


@pytest.mark.parametrize(("content", "carried"), CARRYING.values(), ids=CARRYING)
def test_times_ids_and_labels_are_carried_and_that_is_said(read, content, carried):
    data = read(content)
    assert np.array_equal(data.points, X)
    assert list(data.carried) == carried
    assert all(len(column) == len(X) for column in data.carried.values())
    assert all(repr(name) in " ".join(data.notes) for name in carried)


def test_measurements_with_the_names_of_roles_stay_features(read):
    data = read("t,reaction_time,sample_1,hr\n" + rows("{x},{y},{x},{y}"))
    assert np.array_equal(data.points, np.c_[X, X])


def test_a_clock_that_starts_again_with_each_trial(read):
    table = FRAME.assign(t=np.arange(30) % 5 / 10)
    assert read(table.to_csv(index=False)).time_columns == ("t",)


def test_ids_survive_as_they_were_written(read):
    ids = ["007", "1E5", "12345678901234567890", "a,\nb"]
    table = pd.DataFrame({"id": ids, "x": X[:4, 0], "y": X[:4, 1]})
    assert read(table.to_csv(index=False)).carried["id"].tolist() == ids


def test_a_legacy_code_page_is_assumed_aloud_or_can_be_named(read):
    data = read(("µ,y\n" + XY).encode("cp1252"))
    assert data.feature_names == ("µ", "y")
    assert "Windows-1252 is assumed" in data.notes[0]
    russian = ("ток,y\n" + XY).encode("cp1251")
    assert np.array_equal(read(russian).points, X)
    assert read(russian, encoding="cp1251").feature_names == ("ток", "y")


def test_three_decimals_after_a_comma(read):
    assert read("a;b\n1,237;2,500\n1,290;3,125\n").points.tolist() == [[1.237, 2.5], [1.29, 3.125]]
    assert read("a\tb\n1,237\t5\n", decimal=".").points.tolist() == [[1237, 5]]
    assert read('a,b\n"1,500",0.5\n987.5,1\n').points.tolist() == [[1500, 0.5], [987.5, 1]]


@pytest.mark.parametrize("mark", ["", "NA", "NaN", "n/a", "#DIV/0!", "-", "null"])
def test_a_row_with_a_missing_value_keeps_its_place(read, mark):
    data = read(f"x,y\n1.5,2\n{mark},3\n4,5\n")
    np.testing.assert_array_equal(data.points, [[1.5, 2], [np.nan, 3], [4, 5]])
    assert data.missing.tolist() == [False, True, False]
    assert says(data.notes[-1], "missing", "1 row", 3)


@pytest.mark.parametrize("code", [-999, -99.99, -9999.9, -32768])
@pytest.mark.parametrize("count", [1, 12, 60])
def test_a_usual_code_far_from_the_values_is_a_gap(read, code, count):
    data = read(CLEAN + f"{code},0.5\n" * count)
    assert data.missing.nonzero()[0].tolist() == list(range(30, 30 + count))
    assert f"{code}" in data.notes[0]
    assert not read(CLEAN + f"{code},0.5\n" * count, missing_value=np.nan).missing.any()


def test_a_code_among_the_values_is_a_measurement(read):
    assert not read("x,y\n-999,1\n-990,5\n-500,2\n").notes
    assert not read(CLEAN + "999,0.5\n").missing.any()  # as one large count may be
    assert read(CLEAN + "999,0.5\n" * 2).missing.sum() == 2
    assert read(CLEAN + "-7,0.5\n", missing_value=-7).missing.sum() == 1


def test_utf_16_without_its_mark_must_be_named(read):
    with pytest.raises(ValueError, match="encoding="):
        read(CLEAN.encode("utf-16-be"))
    assert np.array_equal(read(CLEAN.encode("utf-16-be"), encoding="utf-16-be").points, X)


@pytest.mark.parametrize("word", ["SD", "Max", "Min", "Sem"])
def test_a_last_row_is_a_statistic_only_if_its_numbers_are(read, word):
    labelled = "who,x,y\n" + rows("s{i},{x},{y}")
    assert len(read(labelled + f"{word},0.1,0.2\n")) == 31
    statistics = {"SD": X.std(axis=0, ddof=1), "Max": X.max(axis=0), "Min": X.min(axis=0)}
    if word in statistics:
        assert len(read(labelled + "{},{},{}\n".format(word, *statistics[word]))) == 30
    assert len(read("t,x,y\n" + rows("{t},{x},{y}") + f"{word},0.1,0.2\n")) == 30


REFUSED = {
    "a word": (CLEAN + "0.5,oops\n" + XY, "Line 32, column 2 ('y'): 'oops' is not a number"),
    "a word in line 1": ("0.5,oops\n" + XY, "Line 1, column 2"),
    "a word, far down": (CLEAN + XY * 3000 + "oops,1\n", "Line 90,032, column 1"),
    "a word under a role's name": ("x,run speed\n" + XY + "1,oops\n", "Line 32, column 2"),
    "units in cells": ("x,y\n" + rows("{x},{y} mV"), "Line 2, column 2"),
    "infinity": (CLEAN + "inf,1\n", "Line 32, column 1 ('x'): the value is infinite"),
    "a short row": (CLEAN + "0.5\n", "Line 32 has 1 cell"),
    "a long row": (CLEAN + "1,2,3\n", "Line 32 has 3 cells"),
    "an open quote": (CLEAN + '"1,2\n' + XY, "Line 32 opens a quotation mark"),
    "both marks": (GERMAN + "0.5;1\n", "line 32, column 1 has '0.5'"),
    "a stray point": (GERMAN + "1.234;0,5\n", "Line 32, column 1"),
    "thousands or decimals": ("a\tb\n1,237\t5\n", "line 2, column 1 has '1,237'"),
    "one column or two": ("level\n1,25\n1,05\n", "decimal=',' or delimiter=','"),
    "commas for both": (XY.replace(".", ","), "both to part the cells and to mark decimals"),
    "column numbers": ("0,1\n" + XY, "header=1 or header=False"),
    "wavelengths": ("400.5,410.5\n" + XY, "header=1 or header=False"),
    "only a header": ("x,y\n", "no row of data"),
    "only text": ("a,b\nc,d\n", "No column holds measurements"),
    "nothing": ("", "empty"),
    "binary": (bytes(range(1, 200)) * 9, "not text"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-20], "truncated"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_an_ambiguous_or_spoilt_table_is_refused_with_its_place(read, content, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(content)


def test_the_remedies_that_messages_name_work(read):
    assert read("level\n1,25\n1,05\n", decimal=",").points.tolist() == [[1.25], [1.05]]
    assert np.array_equal(read("400.5,410.5\n" + XY, header=1).points, X)
    assert np.array_equal(read("0,1\n" + XY, header=False).points, [[0, 1], *X])


@pytest.mark.parametrize("columns", ["a1,a2", "a*", "a1:a2", "2:3", "2-3", ["A1", 2]])
def test_columns_by_name_pattern_range_or_number(read, columns):
    data = read("b,a1,a2,c\n" + rows("{y},{x},{y},{x}"), columns=columns, carry="c")
    assert np.array_equal(data.points, X)
    assert np.array_equal(data.carried["c"], X[:, 0])


def test_transposing_turns_row_labels_into_names(read):
    data = read(FRAME.set_axis([f"s{i}" for i in range(30)]).T.to_csv(), transpose=True)
    assert np.array_equal(data.points, X)
    assert data.feature_names == ("x", "y")
    assert data.carried["index"][-1] == "s29"


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [
        ("1.0D+00", ".", 1),
        ("0.1234-100", ".", 0.1234e-100),
        ("1 234,5", ",", 1234.5),
        ("1'234.5", ".", 1234.5),
        ("１２.５", ".", 12.5),
        ("1_000", ".", None),
        ("2020-101", ".", None),
        ("10²", ".", None),
        ("12,34", ".", None),
    ],
)
def test_spellings_of_numbers(cell, decimal, value):
    (found,), (is_text,) = to_numbers([cell], decimal)
    assert (None if is_text else found) == value


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    shape=st.tuples(st.integers(5, 60), st.integers(1, 6)),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    header=st.booleans(),
    title=st.sampled_from(["", "# Größe: 3\n", "Messung am Meer\n\n"]),
)
def test_any_dialect_is_read_exactly(
    tmp_path_factory, seed, shape, marks, encoding, end, header, title
):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=shape) * 10.0 ** rng.integers(-8, 8)
    table, text = pd.DataFrame(points).add_prefix("µ"), io.StringIO()
    table.to_csv(text, sep=marks[0], decimal=marks[1], header=header, index=False)
    path = tmp_path_factory.getbasetemp() / "dialect.txt"
    path.write_bytes((title + text.getvalue()).replace("\n", end).encode(encoding))
    if shape[1] == 1 and marks[1] == ",":  # 1,5 can be two columns.
        assert np.array_equal(toral.read(path, decimal=",").points, points)
    else:
        assert np.array_equal(toral.read(path).points, points)


@pytest.mark.parametrize(("label", "is_total"), [("SD", False), ("Max", False), ("Total", True)])
def test_a_last_row_whose_label_is_also_a_name_is_data(label, is_total):
    rows = [f"site {j},{np.sin(j):.3f},{np.cos(j):.3f}" for j in range(40)]
    Path("a.csv").write_text("\n".join(["state,x,y", *rows, f"{label},0.1,-0.2", ""]))
    assert len(toral.read("a.csv")) == 40 + (not is_total)


@pytest.mark.parametrize("header", [True, False])
def test_excels_line_that_names_the_delimiter(header):
    Path("a.csv").write_text("sep=;\n" + FRAME.to_csv(sep=";", index=False, header=header))
    assert np.array_equal(toral.read("a.csv"), X)
