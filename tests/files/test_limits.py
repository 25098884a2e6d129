"""Small files that declare enormous contents are refused, under a memory cap."""

import gzip
import io
import json
import os
import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import numpy as np
import openpyxl
import pybv
import pytest
import tifffile
import zarr
from PIL import Image
from scipy.io import netcdf_file, savemat
from scipy.sparse import csc_array

CAPPED = """
import json, pathlib, resource, sys
import anndata, chemfiles, ezc3d, mne.io, pymatreader, zarr
import h5py, PIL.Image, psutil, python_calamine, scipy.io, tifffile, toral.files.reader

cap = psutil.Process().memory_info().vms + 2**29
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
messages = {}
for path in pathlib.Path(sys.argv[1]).iterdir():
    try:
        toral.read(path)
    except ValueError as error:
        messages[path.name] = str(error)
print(json.dumps(messages))
"""

EXPECTED = {
    "a.npy": "declares 1,000,000,000 × 1,000 values",
    "a.npz": "GB of memory",
    "a.h5": "GB of memory",
    "a.mat": "GB of memory",
    "a.xlsx": "A sheet",
    "a.tif": "A frame declares 100,000 × 100,000 pixels",
    "images": "limit",
    "a.csv.gz": "unpacks to over 500 times",
    "wide.csv": "over 1,000,000 columns",
    "a.loom": "unpacks to over 500 times",
    "a.zarr": "GB of memory",
    "plane0": "declares 1,000,000,000 × 1,000 values",
    "a.c3d": "GB of memory",
    "a.vhdr": "memory",
    "a.nc": "truncated",
    **dict.fromkeys(["a.gro", "a.trr", "a.dump"], "The list of atoms"),
}


def npy_header(shape):
    file = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    return file.getvalue()


def write_files(folder):
    (folder / "a.npy").write_bytes(npy_header((10**9, 10**3)))
    with zipfile.ZipFile(folder / "a.npz", "w") as archive:
        archive.writestr("x.npy", npy_header((10**6, 10**3)))
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("x", (10**6, 10**3), float, chunks=True)
    savemat(folder / "a.mat", {"x": csc_array((10**6, 10**3))})
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(folder / "a.xlsx")

    tifffile.imwrite(folder / "a.tif", np.zeros((8, 8), np.uint8), metadata=None)
    with tifffile.TiffFile(folder / "a.tif", mode="r+") as tiff:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            tiff.pages[0].tags[tag].overwrite(10**5)
    (folder / "images").mkdir()
    Image.new("L", (1, 1)).save(path := folder / "images/1.png")
    png = path.read_bytes()
    chunk = b"IHDR" + struct.pack(">II", 10**5, 10**5) + png[24:29]
    path.write_bytes(png[:12] + chunk + struct.pack(">I", zlib.crc32(chunk)) + png[33:])

    (folder / "a.csv.gz").write_bytes(gzip.compress(b"0,0\n" * 2**20) * 80)
    (folder / "wide.csv").write_text("1," * 2_000_000)
    write_laboratory_files(folder)


def write_laboratory_files(folder):
    with h5py.File(folder / "a.loom", "w") as file:
        file.create_dataset("matrix", (10**5, 10**5), "f4", chunks=True)
        file.create_group("row_attrs"), file.create_group("col_attrs")
    cells = zarr.open_group(folder / "a.zarr", attributes={"encoding-type": "anndata"})
    cells.create_array("X", shape=(10**6, 10**3), dtype="f4"), cells.create_group("obs")
    (folder / "plane0").mkdir()
    for name in ("F", "Fneu"):
        (folder / f"plane0/{name}.npy").write_bytes(npy_header((10**9, 10**3)))
    header = struct.pack("<BB4H", 2, 80, 30_000, 0, 1, 60_000)
    (folder / "a.c3d").write_bytes(header.ljust(512, b"\0") + b"\1P\1T".ljust(512, b"\0"))
    pybv.write_brainvision(
        data=np.zeros((1, 9)), sfreq=9, ch_names=["a"], fname_base="a", folder_out=folder
    )
    os.truncate(folder / "a.eeg", 2**30)
    with netcdf_file(folder / "a.nc", "w") as root:
        root.Conventions = "AMBER"
        root.createDimension("atom", 77), root.createVariable("coordinates", "f", ("atom",))
    small, large = (struct.pack(">I", count) for count in (77, 10**9))
    (folder / "a.nc").write_bytes((folder / "a.nc").read_bytes().replace(small, large, 1))
    (folder / "a.gro").write_text(f"a\n{10**9}\n    1SOL     OW    1   0.126   1.624   1.679\n")
    (folder / "a.pdb").write_text("NOVEL  a record of which the library warns\nEND\n")
    (folder / "a.trr").write_bytes(b"\0\0\7\xc9\0\0\0\r\0\0\0\fGMX_trn_file" + bytes(40) + large)
    (folder / "a.dump").write_text(f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{10**9}\n")


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_enormous_declarations_are_refused_for_what_they_declare(tmp_path):
    write_files(tmp_path)
    done = subprocess.run([sys.executable, "-c", CAPPED, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "ChemfilesWarning" not in done.stderr
    messages = json.loads(done.stdout)
    for name, expected in EXPECTED.items():
        assert expected in messages[name]
