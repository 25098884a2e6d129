"""The table of formats: how each is recognised, which module reads it, and with which options."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from toral.errors import InputError
from toral.files import clues
from toral.files.clues import Clue
from toral.files.frames import ONE_IMAGE
from toral.files.opened import Opened
from toral.recording.request import Request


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


_VIDEO = (
    rb"(?s:\x00...)(ftyp|moov|mdat|wide)|\x1aE\xdf\xa3|RIFF(?s:....)AVI |GIF8[79]a|OggS\x00|FLV\x01"
    rb"|\x00\x00\x01[\xb3\xba]|0&\xb2u|YUV4MPEG2 |\x06\x0e\+4\x02|nut/multi|\x00\x00\x00\x01[g@]"
    # Transport streams have a mark in each packet.
    rb"|(?s:(G[\x00\x40].{186})(G.{187}){2}|(.{4}G[\x00\x40].{186})(.{4}G.{187}){2})"
)
# A title, a count of atoms, and an atom in fixed columns.
_GRO = rb"\A.*\n *\d+ *\n[ \d]{4}\d.{10}[ \d]{4}\d( *-?\d+\.\d{3,}){3}"
_BINARY_SUFFIXES = {".npy", ".npz", ".h5", ".hdf5", ".parquet", ".xlsx", ".tif", ".tiff", ".mp4"}
_BINARY_SUFFIXES |= {".nwb", ".h5ad", ".loom", ".wav", ".flac", ".fif", ".c3d"}
_BINARY_SUFFIXES |= {".dcd", ".xtc", ".trr"}
_TEXT = "header decimal delimiter encoding"
_TABLE = "transpose bin during"  # It may list spikes.

# The first that fits is taken.
FORMATS = (
    Format("AnnData's Zarr", "h5ad", clues.is_anndata_zarr, "array", "transpose stream"),
    Format("Zarr", "zarr", lambda o: o.holds("zarr.json", ".zarray", ".zgroup"), "array transpose"),
    Format("a Phy folder", "phy", lambda o: o.holds("spike_times.npy"), "bin during"),
    Format(
        "a suite2p folder", "suite2p", lambda o: o.is_folder and clues.is_suite2p(o), "array during"
    ),
    Format("suite2p's traces", "suite2p", clues.is_suite2p, "during"),
    Format(
        "Matrix Market",
        "matrix_market",
        lambda o: o.holds("matrix.mtx", "matrix.mtx.gz"),
        "transpose",
    ),
    Format("Parquet", "parquet", clues.is_parquet_folder, _TABLE),
    Format("images", "images", lambda o: o.is_folder, ""),
    Format(".npy", "npy", rb"\x93NUMPY", "transpose"),
    Format("EEGLAB", "eeg", clues.is_eeglab, "during", "array"),
    Format("BrainVision", "eeg", clues.is_brainvision, "during"),
    Format("FIF", "eeg", rb"\x00\x00\x00d\x00\x00\x00\x1f\x00\x00\x00\x14", "during"),
    Format("MATLAB", "matlab_hdf5", rb"MATLAB 7\.3", "array transpose"),
    Format("NWB", "nwb", clues.has_attribute("nwb_version"), "array transpose bin during"),
    Format(".h5ad", "h5ad", clues.is_h5ad, "array transpose"),
    Format("Loom", "loom", clues.is_loom, "array", "stream"),
    Format("AMBER's netCDF", "molecules", clues.is_amber, "atoms topology", "array"),
    Format("netCDF", "netcdf", clues.has_attribute("_NCProperties"), "array transpose"),
    Format("netCDF", "netcdf", rb"CDF[\x01\x02\x05]", "array transpose"),
    Format("HDF5", "pandas_hdf5", clues.is_pandas, f"array min_likelihood {_TABLE}"),
    Format("HDF5", "cell_ranger", clues.count_matrices, "array transpose"),
    Format("HDF5", "hdf5", lambda o: o.hdf5 is not None, "array transpose"),
    Format(
        "MATLAB",
        "matlab",
        rb"MATLAB 5\.0 MAT|(?s:.{124})(\x00\x01IM|\x01\x00MI)",
        "array transpose",
    ),
    Format("MATLAB", "matlab", clues.is_matlab_4, "array transpose"),
    Format("Parquet", "parquet", rb"PAR1[\x00-\x1f]", _TABLE),
    Format(
        "Excel",
        "excel",
        lambda o: "[Content_Types].xml" in o.members,
        f"sheet header decimal {_TABLE}",
    ),
    Format("Excel", "excel", rb"\xd0\xcf\x11\xe0", f"sheet header decimal {_TABLE}"),
    Format(".npz", "npz", lambda o: any(m.endswith(".npy") for m in o.members), "array transpose"),
    Format("WFDB", "wfdb", clues.is_wfdb, "during"),
    Format("TIFF", "tiff", rb"II[*+]\x00|MM\x00[*+]", "array"),
    Format("video", "video", _VIDEO, ""),
    Format("sound", "sound", rb"(?s:(RIF[FX]|RF64)....WAVE|FORM....AIF[FC])|fLaC", "during"),
    Format(
        "EDF", "edf", rb"(?s:(0 {7}|\xffBIOSEMI).{160}(\d\d\D){2}\d\d(\d\d\D){2}\d\d)", "during"
    ),
    Format("DCD", "molecules", rb"(T\x00{3,7}|\x00{3,7}T)CORD", "atoms topology"),
    Format("XTC", "molecules", rb"\x00\x00\x07[\xcb\xe7]", "atoms topology"),
    Format("TRR", "molecules", rb"(?s:\x00\x00\x07\xc9.{8}GMX_trn_file)", "atoms topology"),
    Format("C3D", "c3d", clues.is_c3d, "during"),
    Format(
        "a LAMMPS dump",
        "molecules",
        clues.has_text(rb"\AITEM: (TIMESTEP|TIME|UNITS)\s"),
        "atoms",
        "topology",
    ),
    Format("GRO", "molecules", clues.has_text(_GRO), "atoms topology"),
    Format("XYZ", "molecules", clues.is_xyz, "atoms topology"),
    Format("PDB", "molecules", clues.is_pdb, "atoms topology"),
    Format(
        "Matrix Market", "matrix_market", clues.has_text(rb"(?i)\A\s*%%MatrixMarket"), "transpose"
    ),
    Format(
        "Octave's text",
        "octave",
        rb"(# Created by Octave.*\n)?# name: .*\n# type: ",
        f"array transpose {_TEXT}",
    ),
    Format(
        "DeepLabCut's table",
        "deeplabcut",
        clues.has_text(rb"(?im)^\W*scorer\b"),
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
        o.begins(rb"\x80[\x02-\x05]")
        and not clues.is_wfdb(o)
        and clues.eeg_header(o.path) == o.path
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
            raise InputError(message)
    for candidate in FORMATS:
        if given.isdisjoint(candidate.plain_under.split()) and fits(candidate.clue):
            if not opened.is_folder:
                opened.file.seek(0)
            return candidate
    raise InputError(
        f"The contents are not those of a {opened.suffix} file. Rename it if it is text."
    )
