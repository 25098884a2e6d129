"""The table of formats: how each is recognised, which module reads it, and with which options."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from toral.files.data import Request
from toral.files.frames import ONE_IMAGE
from toral.files.opened import Opened, image_files, natural_order, parquet_files

Clue = bytes | Callable[[Opened], object]  # a pattern for the first bytes, or a test


@dataclass(frozen=True)
class Format:
    name: str
    module: str  # in toral.files.formats
    clue: Clue
    options: str  # those that apply, besides the ones that all formats take
    # Under these options it is read as the plain array or container that it also is.
    plain_under: str = ""

    @property
    def code(self) -> Any:
        return import_module(f"toral.files.formats.{self.module}")

    def check_options(self, request: Request) -> None:
        check_options(request, self.options, self.name)


def check_options(request: Request, applicable: str, source: str) -> None:
    """Refuse an option that only some sources take, unless it is one of the `applicable`."""
    for option in _OPTIONS.split():
        given = getattr(request, option) is not getattr(Request, option)
        if given and option not in applicable.split():
            raise ValueError(f"{request.spell(option)} does not apply to {source}. Leave it out.")


def _has_attribute(name: str) -> Clue:
    return lambda opened: opened.hdf5 is not None and name in opened.hdf5.attrs


def _has_text(pattern: bytes) -> Clue:
    return lambda opened: re.search(pattern, opened.text)


def _is_h5ad(opened: Opened) -> bool:
    return (
        opened.hdf5 is not None
        and {"obs", "var"} <= set(opened.hdf5)
        and (opened.suffix == ".h5ad" or opened.hdf5.attrs.get("encoding-type") == "anndata")
    )


def _is_anndata_zarr(opened: Opened) -> bool:
    notes = (opened.path / name for name in ("zarr.json", ".zattrs") if opened.holds(name))
    is_declared = any(re.search(rb'"encoding-type":\s*"anndata"', p.read_bytes()) for p in notes)
    return is_declared and (opened.path / "obs").is_dir()


def _is_loom(opened: Opened) -> bool:
    return opened.hdf5 is not None and {"matrix", "row_attrs", "col_attrs"} <= set(opened.hdf5)


SUITE2P_TRACES = ("F", "Fneu", "spks", "F_chan2", "Fneu_chan2")


def suite2p_planes(path: Path) -> list[Path]:
    """The folders of traces that a path stands for. `combined` holds the cells of all planes."""
    folder = path if path.is_dir() else path.parent
    if path.is_dir() or (path.stem in SUITE2P_TRACES and path.suffix == ".npy"):
        others = ("Fneu.npy", "iscell.npy", "ops.npy")
        if (folder / "F.npy").is_file() and any((folder / name).is_file() for name in others):
            return [folder]
    for pattern in ("combined", "plane[0-9]*", "suite2p/combined", "suite2p/plane[0-9]*"):
        if path.is_dir() and (found := [file.parent for file in path.glob(f"{pattern}/F.npy")]):
            return natural_order(found)
    return []


def _is_suite2p(opened: Opened) -> bool:
    return bool(suite2p_planes(opened.path))


def eeg_header(path: Path) -> Path:
    """The file that describes a file of samples or markers, if it lies beside it."""
    suffixes = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
    header = path.with_suffix(suffixes.get(path.suffix, path.suffix))
    return header if header.is_file() else path


def _is_brainvision(opened: Opened) -> bool:
    title = re.match(rb"Brain ?Vision .*Header File", opened.text)
    return bool(title) or (opened.is_plain and eeg_header(opened.path).suffix == ".vhdr")


def _is_eeglab(opened: Opened) -> bool:
    return opened.is_plain and (
        eeg_header(opened.path).suffix.lower() == ".set"
        and (opened.suffix == ".fdt" or opened.begins(b"MATLAB"))
    )


def _is_amber(opened: Opened) -> bool:
    return opened.begins(rb"(?s:CDF[\x01\x02].*Conventions.{9}AMBER(?!RESTART))")


def _is_c3d(opened: Opened) -> bool:
    """A key, and the code of a processor in the block that the first byte points to."""
    if not opened.begins(rb"[\x02-\xff]P"):
        return False
    opened.file.seek((opened.start[0] - 1) * 512 + 3)
    return opened.file.read(1) in (b"T", b"U", b"V") and 0 in opened.start[:512]


def _is_pandas(opened: Opened) -> bool:
    return (
        opened.hdf5 is not None
        and "PYTABLES_FORMAT_VERSION" in opened.hdf5.attrs
        and any("pandas_type" in item.attrs for item in opened.hdf5.values())
    )


def count_matrices(opened: Opened) -> dict[str, Any]:
    parts = "data", "indices", "indptr", "shape", "barcodes"
    root = opened.hdf5 or {}
    return {name: root[name] for name in root if all(f"{name}/{part}" in root for part in parts)}


def _is_parquet_folder(opened: Opened) -> bool:
    return opened.is_folder and bool(parquet_files(opened.path)) and not image_files(opened.path)


def _is_matlab_4(opened: Opened) -> bool:
    return opened.suffix == ".mat" and 0 in opened.start[:4]


def _is_wfdb(opened: Opened) -> bool:
    samples = opened.suffix == ".dat" and re.search(rb"[\x00-\x08]", opened.start)
    return opened.suffix == ".hea" or bool(samples and opened.path.with_suffix(".hea").is_file())


def _is_xyz(opened: Opened) -> bool:
    """A count of atoms, a comment and an atom. Plain tables of points are called .xyz too."""
    found = re.match(rb"\s*(\d+)[ \t\r]*\n.*\n\s*\w+([ \t]+[-+.\deE]+){3}", opened.text)
    if found is None:
        return False
    again = [line.strip() for line in opened.text.splitlines()[int(found[1]) + 2 :][:1]]
    return opened.suffix in (".xyz", ".extxyz") or again == [found[1]]


def _is_pdb(opened: Opened) -> bool:
    atom = re.search(rb"(?m)^(ATOM  |HETATM).{24}([ \d-]{4}\.\d{3}){3}", opened.text)
    return bool(atom) or opened.suffix == ".pdb"


_VIDEO = (
    rb"(?s:\x00...)(ftyp|moov|mdat|wide)|\x1aE\xdf\xa3|RIFF(?s:....)AVI |GIF8[79]a|OggS\x00|FLV\x01"
    rb"|\x00\x00\x01[\xb3\xba]|0&\xb2u|YUV4MPEG2 |\x06\x0e\+4\x02|nut/multi|\x00\x00\x00\x01[g@]"
    # Transport streams have a mark in each packet.
    rb"|(?s:(G[\x00\x40].{186})(G.{187}){2}|(.{4}G[\x00\x40].{186})(.{4}G.{187}){2})"
)
# A title, a count of atoms, and an atom in fixed columns.
_GRO = rb"\A.*\n *\d+ *\n[ \d]{4}\d.{10}[ \d]{4}\d( *-?\d+\.\d{3,}){3}"
_BINARY_SUFFIXES = {".npy", ".npz", ".h5", ".hdf5", ".parquet", ".xlsx", ".tif", ".tiff", ".mp4"}
_BINARY_SUFFIXES |= {
    ".nwb",
    ".h5ad",
    ".wav",
    ".flac",
    ".dcd",
    ".xtc",
    ".trr",
    ".loom",
    ".fif",
    ".c3d",
}
_OPTIONS = "array sheet header decimal delimiter encoding transpose bin during atoms min_likelihood"
_TEXT = "header decimal delimiter encoding"
_TABLE = "transpose bin during"  # It may list spikes.

# The first that fits is taken.
FORMATS = (
    Format("AnnData's Zarr", "h5ad", _is_anndata_zarr, "array", "transpose stream"),
    Format("Zarr", "zarr", lambda o: o.holds("zarr.json", ".zarray", ".zgroup"), "array transpose"),
    Format("a Phy folder", "phy", lambda o: o.holds("spike_times.npy"), "bin during"),
    Format("a suite2p folder", "suite2p", lambda o: o.is_folder and _is_suite2p(o), "array during"),
    Format("suite2p's traces", "suite2p", _is_suite2p, "during", "transpose"),
    Format(
        "Matrix Market",
        "matrix_market",
        lambda o: o.holds("matrix.mtx", "matrix.mtx.gz"),
        "transpose",
    ),
    Format("Parquet", "parquet", _is_parquet_folder, _TABLE),
    Format("images", "images", lambda o: o.is_folder, ""),
    Format(".npy", "npy", rb"\x93NUMPY", "transpose"),
    Format("EEGLAB", "eeg", _is_eeglab, "during", "array transpose"),
    Format("BrainVision", "eeg", _is_brainvision, "during"),
    Format("FIF", "eeg", rb"\x00\x00\x00d\x00\x00\x00\x1f\x00\x00\x00\x14", "during"),
    Format("MATLAB", "matlab_hdf5", rb"MATLAB 7\.3", "array transpose"),
    Format("NWB", "nwb", _has_attribute("nwb_version"), "array transpose bin during"),
    Format(".h5ad", "h5ad", _is_h5ad, "array transpose"),
    Format("Loom", "loom", _is_loom, "array", "transpose stream"),
    Format("AMBER's netCDF", "molecules", _is_amber, "atoms", "array"),
    Format("netCDF", "netcdf", _has_attribute("_NCProperties"), "array transpose"),
    Format("netCDF", "netcdf", rb"CDF[\x01\x02\x05]", "array transpose"),
    Format("HDF5", "pandas_hdf5", _is_pandas, f"array min_likelihood {_TABLE}"),
    Format("HDF5", "cell_ranger", count_matrices, "array transpose"),
    Format("HDF5", "hdf5", lambda o: o.hdf5 is not None, "array transpose"),
    Format(
        "MATLAB",
        "matlab",
        rb"MATLAB 5\.0 MAT|(?s:.{124})(\x00\x01IM|\x01\x00MI)",
        "array transpose",
    ),
    Format("MATLAB", "matlab", _is_matlab_4, "array transpose"),
    Format("Parquet", "parquet", rb"PAR1[\x00-\x1f]", _TABLE),
    Format(
        "Excel",
        "excel",
        lambda o: "[Content_Types].xml" in o.members,
        f"sheet header decimal {_TABLE}",
    ),
    Format("Excel", "excel", rb"\xd0\xcf\x11\xe0", f"sheet header decimal {_TABLE}"),
    Format(".npz", "npz", lambda o: any(m.endswith(".npy") for m in o.members), "array transpose"),
    Format("WFDB", "wfdb", _is_wfdb, "during"),
    Format("TIFF", "tiff", rb"II[*+]\x00|MM\x00[*+]", "array"),
    Format("video", "video", _VIDEO, ""),
    Format("sound", "sound", rb"(?s:(RIF[FX]|RF64)....WAVE|FORM....AIF[FC])|fLaC", "during"),
    Format(
        "EDF", "edf", rb"(?s:(0 {7}|\xffBIOSEMI).{160}(\d\d\D){2}\d\d(\d\d\D){2}\d\d)", "during"
    ),
    Format("DCD", "molecules", rb"(T\x00{3,7}|\x00{3,7}T)CORD", "atoms"),
    Format("XTC", "molecules", rb"\x00\x00\x07[\xcb\xe7]", "atoms"),
    Format("TRR", "molecules", rb"(?s:\x00\x00\x07\xc9.{8}GMX_trn_file)", "atoms"),
    Format("C3D", "c3d", _is_c3d, "during"),
    Format("a LAMMPS dump", "molecules", _has_text(rb"\AITEM: (TIMESTEP|TIME|UNITS)\s"), "atoms"),
    Format("GRO", "molecules", _has_text(_GRO), "atoms"),
    Format("XYZ", "molecules", _is_xyz, "atoms"),
    Format("PDB", "molecules", _is_pdb, "atoms"),
    Format("Matrix Market", "matrix_market", _has_text(rb"(?i)\A\s*%%MatrixMarket"), "transpose"),
    Format(
        "Octave's text",
        "octave",
        rb"(# Created by Octave.*\n)?# name: .*\n# type: ",
        f"array transpose {_TEXT}",
    ),
    Format(
        "DeepLabCut's table",
        "deeplabcut",
        _has_text(rb"(?im)^\W*scorer\b"),
        f"min_likelihood {_TEXT}",
    ),
    Format("text", "text", lambda o: o.suffix not in _BINARY_SUFFIXES, f"{_TEXT} {_TABLE}"),
)

_REFUSED: dict[str, Clue] = {
    "The file is empty.": lambda o: not (o.is_folder or o.size),
    "This is a model, where data was expected.": lambda o: "manifest.json" in o.members,
    "This archive is neither .npz nor .xlsx. Unpack it first.": lambda o: (
        o.members and not any(m.endswith((".npy", "[Content_Types].xml")) for m in o.members)
    ),
    ONE_IMAGE: rb"\x89PNG|\xff\xd8\xff",
    "This is a pickle, which Toral never loads. Save the data as .npy.": lambda o: (
        o.begins(rb"\x80[\x02-\x05]") and not _is_wfdb(o) and eeg_header(o.path) == o.path
    ),
}


def recognise(opened: Opened, request: Request | None = None, streams: bool = False) -> Format:
    """`streams` says that the user insists on it, which only a named, plain array allows."""
    request = request or Request()
    options = {"array": request.array, "transpose": request.transpose}
    options["stream"] = streams and request.array
    given = {option for option, value in options.items() if value}

    def fits(clue: Clue) -> object:
        return opened.begins(clue) if isinstance(clue, bytes) else clue(opened)

    for message, clue in _REFUSED.items():
        if fits(clue):
            raise ValueError(message)
    for candidate in FORMATS:
        if given.isdisjoint(candidate.plain_under.split()) and fits(candidate.clue):
            if not opened.is_folder:
                opened.file.seek(0)
            return candidate
    raise ValueError(
        f"The contents are not those of a {opened.suffix} file. Rename it if it is text."
    )
