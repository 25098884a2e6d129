"""Small files that declare enormous contents are refused, under a memory cap."""

import gzip
import io
import json
import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import numpy as np
import openpyxl
import pytest
import tifffile
from PIL import Image
from scipy.io import savemat
from scipy.sparse import csc_array

CAPPED = """
import json, pathlib, resource, sys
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


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_enormous_declarations_are_refused_for_what_they_declare(tmp_path):
    write_files(tmp_path)
    done = subprocess.run([sys.executable, "-c", CAPPED, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    messages = json.loads(done.stdout)
    for name, expected in EXPECTED.items():
        assert expected in messages[name]
