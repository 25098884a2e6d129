"""A long table is parsed a chunk at a time. Where the chunks end makes no difference."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from facts import facts

import toral
from toral.files.reader import stream_file
from toral.recording.convert import as_recording
from toral.recording.request import Request

X = np.random.default_rng(0).normal(size=(400, 2)) * [1e-7, 1e9]
LINES = [f"2020-01-{i % 28 + 1:02},{i},{x!r},{y!r}" for i, (x, y) in enumerate(X.tolist())]
HEADER = "date,id,x,y"


@pytest.fixture(autouse=True)
def _small_chunks(monkeypatch):
    monkeypatch.setattr("toral.files.text.file.CHUNK", 3000)
    monkeypatch.setattr("toral.files.text.file._CHUNK_PER_COLUMN", 1)
    monkeypatch.setattr("toral.files.text.file._HEAD_LINES", 30)


def outcome():
    try:
        data = toral.read("a.csv")
    except ValueError as error:
        return str(error)
    return repr(
        (data.points.tolist(), {k: v.tolist() for k, v in data.carried.items()}, data.notes)
    )


DIALECTS = {
    "plain": lambda table: table,
    "CRLF": lambda table: table.replace("\n", "\r\n"),
    "semicolons": lambda table: table.replace(",", ";").replace(".", ","),
    "spaces": lambda table: table.replace(",", "  "),
    "aligned": lambda table: table.replace(",", " \t ").replace("\n", "  \n "),
    "padded": lambda table: table.replace(",", " ,  "),
    "CR": lambda table: table.replace("\n", "\r"),
    "quoted": lambda table: re.sub(r"(?m)^(\d[\d-]+),", r'"\1  00:00", ', table),
    "trailing": lambda table: table.replace("\n", ",\n"),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_bit_is_kept(dialect):
    Path("a.csv").write_bytes(DIALECTS[dialect]("\n".join([HEADER, *LINES, ""])).encode())
    data = toral.read("a.csv")
    assert np.array_equal(data.points, X)
    assert data.carried["id"].tolist() == list(range(400))


ODD = [
    "", ",,,", "# note", "#2020-01-01,200,1,2", HEADER, "2020-01-01,200,1", "2020-01-01,200,1,2,3",
    "2020-01-01,007,1,2", "2020-01-01,200,NA,", "2020-01-01,200,n.a.,1D2", "2020-01-01,200,True,2",
    '"2020\n01",200,1,2', '"a,b",200,1', '"2020,200,1,2', "2020-01-01,200,inf,2", "é,200,1,−2",
    " 2020-01-01 ,200, 1 ,2", "x" * 140_000 + ",200,1,2", "2020-01-01,0xC8,1,2",
    "2020-01-01,200,+1,0x1p3", "2020-01-01,200,-nan(ind),1_0", '2020-01-01,200,"1.5",1e999', "  ",
    "2020-01-01,200.5,.5,5.", 'a"b,200,1,2', 'a"b, c"d,200,1', "2020-01-01,,1,2",
]  # fmt: skip


@pytest.mark.parametrize("odd", ODD, ids=lambda odd: odd[:25])
def test_an_odd_line_is_treated_as_in_a_single_chunk(monkeypatch, odd):
    table = "\n".join([HEADER, *LINES[:100], odd, *LINES[100:200], *[",,,"] * 50, ""])
    for dialect in DIALECTS.values():
        Path("a.csv").write_bytes(dialect(table).encode())
        in_parts = outcome()
        with monkeypatch.context() as patch:
            patch.setattr("toral.files.text.file.CHUNK", 2**22)
            assert in_parts == outcome()


def test_a_point_among_decimal_commas_is_refused():
    Path("a.csv").write_text("x;y\n" + "1,5;2,25\n" * 900 + "1.5;2\n" + "1,5;2,25\n" * 900)
    assert "Line 902, column 1" in outcome()


@pytest.mark.parametrize("header", [[HEADER], []])
def test_any_rows_of_a_streamed_table(header):
    body = [*LINES[:150], "", "# pause", *LINES[150:], "Mean,0,1,2"]
    Path("a.csv").write_text("\n".join([*header, *body, ""]))
    data = stream_file("a.csv", Request(carry=[1]), [], insist=True)
    assert data.values.shape == X.shape
    for part in (slice(0, 1), slice(140, 160), slice(151, 399), slice(399, 400)):
        block = data.block(part)
        assert np.array_equal(block.read(), X[part])
        assert list(block.carried.values())[1].tolist() == list(range(400))[part]


@pytest.mark.parametrize(
    "parts", ["%Y %m %d %H", "%d %m %Y %H", "%m %d %y %H", "%Y %j %H", "%y %m %d %H"]
)
def test_a_date_in_nameless_columns_is_not_features(parts):
    dates = pd.date_range("1999-12-20", periods=400, freq="h").strftime(parts)
    counts = np.arange(400) * 7 % 11
    Path("a.txt").write_text(
        "".join(f"{d} {n} 0.{n}\n" for d, n in zip(dates, counts, strict=True))
    )
    data = toral.read("a.txt")
    assert data.points[:, 0].tolist() == counts.tolist()
    assert len(data.time_columns) == parts.count("%")
    clock = as_recording(data).with_clock().clock
    assert (clock.rate, clock.unit, clock.steps) == (1, "h", None)


def test_small_counts_are_not_taken_for_a_date():
    np.savetxt("a.txt", np.random.default_rng(0).integers(1, 12, (200, 5)), "%d")
    assert toral.read("a.txt").points.shape == (200, 5)


@pytest.mark.parametrize(
    "content", ["1\n2,3\n4,inf,6\n", "\n1,\n2,3,\n4,inf,6,\n", "0\n1 0\n2 3 0\n4 inf 6 0"]
)
def test_a_lower_triangle_of_distances(content):
    Path("a.txt").write_text(content)
    full = [[0, 1, 2, 4], [1, 0, 3, np.inf], [2, 3, 0, 6], [4, np.inf, 6, 0]]
    assert toral.read("a.txt", distances=True).points.tolist() == full
    Path("a.txt").write_text(content + "\n1,2\n")
    with pytest.raises(ValueError, match=facts("2 distances", "triangle")):
        toral.read("a.txt", distances=True)


@pytest.mark.parametrize(
    ("middle", "message"),
    [
        (lambda: "\n" * 1_000_001, facts(1000000, "empty")),
        (lambda: "1" * (2**25 + 2**17) + "\n", facts("Line 202", "limit")),
        (lambda: "x" * (2**17 + 1) + ",1,2,3\n", "Line 202.*cell of over"),
    ],
)
def test_a_limit_is_kept_in_the_middle_of_a_table(monkeypatch, middle, message):
    monkeypatch.setattr("toral.files.text.file.CHUNK", 2**22)
    rows = "\n".join(LINES[:200]) + "\n"
    Path("a.csv").write_text(f"{HEADER}\n{rows}{middle()}{rows}")
    with pytest.raises(ValueError, match=message):
        toral.read("a.csv")


@pytest.mark.parametrize("delimiter", ", ")
def test_too_many_columns_are_refused(delimiter):
    Path("a.csv").write_text(f"1{delimiter}" * 1_000_001 + "1\n")
    assert "over 1,000,000 columns" in outcome()
