"""One table gives the same recording as a file, a data frame, a stream and live lines."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from toral.files.reader import read_file, stream_file
from toral.files.text.live import live_blocks
from toral.recording.convert import finished, read_object
from toral.recording.recording import Recording
from toral.recording.request import Request

FEATURES = ("x", "y", "z")


def random_table(rng):
    """A data frame; the values that it stands for; and each row's step of time."""
    n = int(rng.integers(60, 400))
    steps = np.flatnonzero((rng.random(n) > rng.choice([0, 0.05])) | (np.arange(n) < 2))
    values = (rng.normal(size=(len(steps), 3)) * 10.0 ** rng.integers(-3, 2)).round(6)
    values[30:][rng.random((len(steps) - 30, 3)) < rng.choice([0, 0.03])] = np.nan
    cells = np.where(np.isnan(values), rng.choice([np.nan, -999]), values)
    table = pd.DataFrame(cells, columns=FEATURES)
    dates = pd.Timestamp("2021-06-21") + pd.to_timedelta(steps, "h")
    forms = ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%y %H:%M:%S", "%d.%m.%Y %I:%M %p"]
    table["time"] = dates.strftime(forms[rng.integers(4)]) if rng.random() < 0.7 else steps / 8
    if rng.random() < 0.5:
        table["trial"] = steps // 50
    if rng.random() < 0.5:
        table["site"] = rng.choice(["north", "Süd", "a, b", 'the "top"'], len(steps))
    return table[rng.permutation(table.columns)], values, steps


def as_text(table, rng):
    delimiter, decimal = [(",", "."), ("\t", "."), (";", ","), (";", ".")][rng.integers(4)]
    gap, end = rng.choice(["", "NA", "#N/A", "NaN"]), rng.choice(["\n", "\r\n"])
    text = table.to_csv(sep=delimiter, decimal=decimal, na_rep=gap, index=False, lineterminator=end)
    lines = text.splitlines(keepends=True)
    lines.insert(rng.integers(2, len(lines)), rng.choice(["", end, f"# paused{end}"]))
    title = rng.choice(["", f"Field station{end}{end}", f"# a logger{end}"])
    return (title + "".join(lines)).encode(rng.choice(["utf-8", "utf-8-sig", "cp1252"]))


class Trickle(io.BytesIO):
    """A pipe that gives a few bytes at a time."""

    def __init__(self, content, size):
        super().__init__(content)
        self.size = size

    def read1(self, _):
        return super().read1(self.size)


def joined(blocks):
    first = blocks[0]
    values = Recording.of(np.vstack([block.read() for block in blocks])).values
    carried = {name: np.concatenate([b.carried[name] for b in blocks]) for name in first.carried}
    return replace(first, values=values, carried=carried)


@pytest.mark.parametrize("seed", range(60))
def test_every_route_gives_the_same_recording(seed, tmp_path, monkeypatch):
    rng = np.random.default_rng(seed)
    table, values, steps = random_table(rng)
    (path := tmp_path / "a.csv").write_bytes(content := as_text(table, rng))
    table.to_parquet(tmp_path / "a.parquet", row_group_size=int(rng.integers(5, 200)))
    request = Request()
    found = {
        "file": read_file(path, request, []),
        "frame": finished(read_object(table, request, []), request, []),
        "lines": joined([*live_blocks(Trickle(content, rng.integers(20, 2000)), request, [])]),
    }
    monkeypatch.setattr("toral.files.text.file.CHUNK", int(2 ** rng.uniform(7, 14)))
    monkeypatch.setattr("toral.files.text.file._CHUNK_PER_COLUMN", 1)
    monkeypatch.setattr("toral.streaming.rows.BLOCK_VALUES", int(2 ** rng.uniform(4, 11)))
    monkeypatch.setattr("toral.recording.streamed._SAMPLED_ROWS", 40)
    for name in ("a.csv", "a.parquet"):
        found[name] = stream_file(str(tmp_path / name), request, [], insist=True)

    features = [name for name in table if name in FEATURES]
    for route, recording in found.items():
        whole = joined([recording.block(rows) for rows in recording.values.blocks()])
        assert recording.feature_names == tuple(features), route
        np.testing.assert_array_equal(whole.read(), values[:, [*map(FEATURES.index, features)]])
        assert {name: column.tolist() for name, column in whole.carried.items()} == {
            name: table[name].tolist() for name in table if name not in FEATURES
        }, route
        clock = recording.with_clock().clock
        assert (clock.rate, clock.unit) == ((8, None) if table.time.dtype == float else (1, "h"))
        assert np.array_equal(clock.at_rows(np.arange(steps[-1] + 1)), steps), route
