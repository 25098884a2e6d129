"""The folder that Kilosort writes and Phy curates."""

import csv
import re
from pathlib import Path

import numpy as np

from toral.errors import InputError
from toral.files.arrays import load_npy
from toral.files.opened import Opened
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.recording.spikes import Spikes, from_spikes
from toral.runtime.wording import counted

_READ = ("spike_times.npy", "spike_clusters.npy", "spike_templates.npy", "params.py")
# Where the versions of Phy keep each cluster's label, from the latest.
_LABELS = ("cluster_group.tsv", "cluster_groups.csv", "cluster_group.csv", "cluster_info.tsv")


def companions(folder: Path) -> list[Path]:
    return [folder / name for name in (*_READ, *_LABELS)]


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    samples, clusters, templates, settings, *labels = companions(opened.path)
    # params.py is Python, and is never run.
    text = settings.read_text(errors="replace") if settings.is_file() else ""
    found = re.search(r"(?m)^\s*sample_rate\s*=\s*(\d+\.?\d*(e\+?\d+)?)\s*(#.*)?$", text)
    if found is None or not float(found[1]):
        raise InputError(
            "The sampling rate is unknown. Add a line like sample_rate = 3e4 to params.py."
        )
    if not (clusters.is_file() or templates.is_file()):
        raise InputError("The folder has neither spike_clusters.npy nor spike_templates.npy.")
    times, units = (
        _column(samples) / float(found[1]),
        _column(clusters if clusters.is_file() else templates),
    )
    if len(times) != len(units):
        raise InputError(
            f"There are {len(times):,} spike times, but {len(units):,} have a cluster. "
            "Export them again."
        )
    if noise := next((_noise_clusters(path) for path in labels if path.is_file()), []):
        notes.append(f"Left out {counted(len(noise), 'cluster')} labelled as noise.")
        kept = ~np.isin(units, noise)
        times, units = times[kept], units[kept]
    return from_spikes(Spikes(times, units), {}, request, notes)


def _noise_clusters(path: Path) -> list[int]:
    lines = path.read_text("utf-8-sig", errors="replace").lower().splitlines() or [""]
    rows = list(csv.reader(lines, delimiter="\t" if "\t" in lines[0] else ","))
    column = rows[0].index("group") if "group" in rows[0] else 1
    return [int(row[0]) for row in rows if "".join(row[column : column + 1]).strip() == "noise"]


def _column(path: Path) -> np.ndarray:
    with path.open("rb") as file:
        return load_npy(file, path.stat().st_size).ravel()
