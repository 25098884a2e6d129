"""The clues by which a format is recognised, where its first bytes are not enough."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from toral.files.opened import Opened, image_files, natural_order, parquet_files

Clue = bytes | Callable[[Opened], object]  # a pattern for the first bytes, or a test


def has_attribute(name: str) -> Clue:
    return lambda opened: opened.hdf5 is not None and name in opened.hdf5.attrs


def has_text(pattern: bytes) -> Clue:
    return lambda opened: re.search(pattern, opened.text)


def is_h5ad(opened: Opened) -> bool:
    return (
        opened.hdf5 is not None
        and {"obs", "var"} <= set(opened.hdf5)
        and (opened.suffix == ".h5ad" or opened.hdf5.attrs.get("encoding-type") == "anndata")
    )


def is_anndata_zarr(opened: Opened) -> bool:
    notes = (opened.path / name for name in ("zarr.json", ".zattrs") if opened.holds(name))
    is_declared = any(re.search(rb'"encoding-type":\s*"anndata"', p.read_bytes()) for p in notes)
    return is_declared and (opened.path / "obs").is_dir()


def is_loom(opened: Opened) -> bool:
    return opened.hdf5 is not None and {"matrix", "row_attrs", "col_attrs"} <= set(opened.hdf5)


SUITE2P_TRACES = ("F", "Fneu", "spks", "F_chan2", "Fneu_chan2")


def suite2p_planes(path: Path) -> list[Path]:
    """The folders of traces that a path stands for. `combined` holds the cells of all planes."""
    folder = path if path.is_dir() else path.parent
    if path.is_dir() or (path.stem in SUITE2P_TRACES and path.suffix == ".npy"):
        others = ("Fneu.npy", "iscell.npy", "ops.npy")
        if (folder / "F.npy").is_file() and any((folder / name).is_file() for name in others):
            return [folder]
    if not path.is_dir() or image_files(path):  # suite2p writes beside the frames that it read.
        return []
    for pattern in ("combined", "plane[0-9]*", "suite2p/combined", "suite2p/plane[0-9]*"):
        if found := [file.parent for file in path.glob(f"{pattern}/F.npy")]:
            return natural_order(found)
    return []


def is_suite2p(opened: Opened) -> bool:
    return bool(suite2p_planes(opened.path))


def eeg_header(path: Path) -> Path:
    """The file that describes a file of samples or markers, if it lies beside it."""
    suffixes = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
    header = path.with_suffix(suffixes.get(path.suffix, path.suffix))
    return header if header.is_file() else path


def is_brainvision(opened: Opened) -> bool:
    title = re.match(rb"Brain ?Vision .*Header File", opened.text)
    return bool(title) or (opened.is_plain and eeg_header(opened.path).suffix == ".vhdr")


def is_eeglab(opened: Opened) -> bool:
    return opened.is_plain and (
        eeg_header(opened.path).suffix.lower() == ".set"
        and (opened.suffix == ".fdt" or opened.begins(b"MATLAB"))
    )


def is_amber(opened: Opened) -> bool:
    return opened.begins(rb"(?s:CDF[\x01\x02].*Conventions.{9}AMBER(?!RESTART))")


def is_c3d(opened: Opened) -> bool:
    """A key, and the code of a processor in the block that the first byte points to."""
    if not opened.begins(rb"[\x02-\xff]P"):
        return False
    opened.file.seek((opened.start[0] - 1) * 512 + 3)
    return opened.file.read(1) in (b"T", b"U", b"V") and 0 in opened.start[:512]


def is_pandas(opened: Opened) -> bool:
    return (
        opened.hdf5 is not None
        and "PYTABLES_FORMAT_VERSION" in opened.hdf5.attrs
        and any("pandas_type" in item.attrs for item in opened.hdf5.values())
    )


def count_matrices(opened: Opened) -> dict[str, Any]:
    parts = "data", "indices", "indptr", "shape", "barcodes"
    root = opened.hdf5 or {}
    return {name: root[name] for name in root if all(f"{name}/{part}" in root for part in parts)}


def is_parquet_folder(opened: Opened) -> bool:
    return opened.is_folder and bool(parquet_files(opened.path)) and not image_files(opened.path)


def is_matlab_4(opened: Opened) -> bool:
    return opened.suffix == ".mat" and 0 in opened.start[:4]


def is_wfdb(opened: Opened) -> bool:
    samples = opened.suffix == ".dat" and re.search(rb"[\x00-\x08]", opened.start)
    return opened.suffix == ".hea" or bool(samples and opened.path.with_suffix(".hea").is_file())


def is_xyz(opened: Opened) -> bool:
    """A count of atoms, a comment and an atom. Plain tables of points are called .xyz too."""
    found = re.match(rb"\s*(\d+)[ \t\r]*\n.*\n\s*\w+([ \t]+[-+.\deE]+){3}", opened.text)
    if found is None:
        return False
    again = [line.strip() for line in opened.text.splitlines()[int(found[1]) + 2 :][:1]]
    return opened.suffix in (".xyz", ".extxyz") or again == [found[1]]


def is_pdb(opened: Opened) -> bool:
    atom = re.search(rb"(?m)^(ATOM  |HETATM).{24}([ \d-]{4}\.\d{3}){3}", opened.text)
    return bool(atom) or opened.suffix == ".pdb"
