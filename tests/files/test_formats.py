"""Workbooks, Parquet and files of arrays, each written by an independent library."""

import pickle
import shutil
import struct
import sys
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import zarr
from facts import facts, says
from scipy.io import savemat
from scipy.sparse import csc_array

import toral

X = np.random.default_rng(2).normal(size=(25, 3)).round(6)
FRAME = pd.DataFrame(X, columns=["x", "y", "z"])


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_matlab_73(path, arrays):
    """HDF5 after MATLAB's 512-byte header, with each array's axes reversed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = array.T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


ARCHIVES = {
    "a.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "v5.mat": savemat,
    "v4.mat": lambda path, arrays: savemat(path, arrays, format="4"),
    "v73.mat": save_matlab_73,
    "a.h5": save_hdf5,
}


@pytest.mark.parametrize("name", ARCHIVES)
def test_one_array_is_found_and_several_are_listed(name):
    ARCHIVES[name](name, {"rates": X, "dt": np.array([[0.1]])})
    assert np.array_equal(toral.read(name).points, X)
    ARCHIVES[name](name, {"rates": X, "speed": X[:, :2].T})
    with pytest.raises(ValueError, match=r"array=.*'rates' \(25 × 3\), 'speed' \(2 × 25\)"):
        toral.read(name)
    assert np.array_equal(toral.read(name, array="speed", transpose=True).points, X[:, :2])
    with pytest.raises(ValueError, match="no array 'rate'"):
        toral.read(name, array="rate")


WRITERS = {name: lambda path, save=save: save(path, {"a": X}) for name, save in ARCHIVES.items()}
WRITERS |= {
    "a.npy": lambda path: np.save(path, X),
    "a.parquet": FRAME.to_parquet,
    "a.xlsx": FRAME.to_excel,
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_reads_whole_and_is_refused_when_cut(name):
    WRITERS[name](name)
    assert np.array_equal(toral.read(name).points, X)
    content = Path(name).read_bytes()
    for length in (len(content) // 2, len(content) - 30):
        Path(name).write_bytes(content[:length])
        with pytest.raises(ValueError, match=f"{name}: .*truncated"):
            toral.read(name)


def test_matlab_structs_sparse_matrices_and_row_vectors():
    savemat("a.mat", {"run": {"rates": X, "who": "me"}, "spikes": csc_array(X), "v": X[:, 0]})
    assert np.array_equal(toral.read("a.mat", array="run.rates").points, X)
    assert np.array_equal(toral.read("a.mat", array="spikes").points, X)
    assert np.array_equal(toral.read("a.mat", array="v").points, X[:, :1])


def test_an_array_in_an_hdf5_group():
    save_hdf5("a.h5", {"day1/rates": X, "day2/rates": -X})
    assert np.array_equal(toral.read("a.h5", array="/day2/rates").points, -X)


def test_arrays_in_one_group_are_not_joined_or_guessed_between():
    save_hdf5("a.h5", {"df/block0_values": X, "df/block1_values": np.ones((25, 1), int)})
    with pytest.raises(ValueError, match="several arrays"):
        toral.read("a.h5")


@pytest.mark.parametrize("array", [X.astype(">f4"), np.asfortranarray(X), X > 0, X.astype("i1")])
def test_any_type_and_order_of_array(array):
    np.save("a.npy", array)
    assert np.array_equal(toral.read("a.npy").points, array)


def test_a_stack_is_flattened_and_a_record_array_is_a_table():
    np.save("a.npy", np.arange(24).reshape(2, 3, 4))
    assert toral.read("a.npy").frame_shape == (3, 4)
    assert toral.read("a.npy", transpose=True).points[1].tolist() == [1, 5, 9, 13, 17, 21]
    np.save("a.npy", FRAME.to_records())
    data = toral.read("a.npy")
    assert (data.feature_names, list(data.carried)) == (("x", "y", "z"), ["index"])


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{}, 1], object), "never loads"),
        (X + 1j, "imaginary"),
        (np.empty((0, 3)), "no points"),
        (np.array([[1, 2], [3, np.inf]]), "Row 2, column 2"),
    ],
)
def test_arrays_that_are_not_points(array, message):
    np.save("a.npy", array)
    with pytest.raises(ValueError, match=message):
        toral.read("a.npy")


def test_a_pickle_is_never_loaded():
    Path("a.pkl").write_bytes(pickle.dumps(X))
    with pytest.raises(ValueError, match="never loads"):
        toral.read("a.pkl")


def test_parquet_keeps_its_index_times_and_long_ids():
    ids = pd.array([2**60 + 1, None, *range(23)], "Int64")
    times = pd.date_range("2020-01-01", periods=25, freq="s", name="when")
    FRAME.assign(id=ids, site=pd.Categorical(["a"] * 25)).set_axis(times).to_parquet("a.parquet")
    data = toral.read("a.parquet")
    assert np.array_equal(data.points, X)
    assert data.time_columns == ("when",)
    assert data.carried["id"][:2].tolist() == [str(2**60 + 1), ""]
    assert data.carried["site"][0] == "a"
    pd.DataFrame({"vector": list(X)}).to_parquet("a.parquet")
    assert np.array_equal(toral.read("a.parquet").points, X)


def test_a_named_index_in_parquet_is_not_a_feature():
    FRAME.set_axis(pd.Index(X[:, 0] ** 2, name="depth")).to_parquet("a.parquet")
    data = toral.read("a.parquet")
    assert (data.feature_names, list(data.carried)) == (("x", "y", "z"), ["depth"])


def test_netcdfs_fill_values_are_missing_and_its_packing_is_undone():
    with h5py.File("a.nc", "w") as file:
        file["level"] = np.array([[2, 4], [-32767, 6]], np.int16)
        file["level"].attrs.update(_FillValue=[-32767], scale_factor=[0.5], add_offset=[10.0])
    np.testing.assert_array_equal(toral.read("a.nc").points, [[11, 12], [np.nan, 13]])


def test_sheets_are_chosen_or_listed():
    with pd.ExcelWriter("a.xlsx") as book:
        pd.DataFrame({"Read me": ["Taken at sea"]}).to_excel(book, sheet_name="notes", index=False)
        FRAME.to_excel(book, sheet_name="day 1", startrow=2, startcol=1, index=False)
    data = toral.read("a.xlsx")
    assert np.array_equal(data.points, X)
    assert data.feature_names == ("x", "y", "z")
    with pd.ExcelWriter("a.xlsx", mode="a") as book:
        (-FRAME).to_excel(book, sheet_name="day 2")
    with pytest.raises(ValueError, match="'day 1', 'day 2'"):
        toral.read("a.xlsx")
    for sheet in ("day 2", "3", 2):
        assert np.array_equal(toral.read("a.xlsx", sheet=sheet).points, -X)


def save_cells(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("a.xlsx")


def test_a_spoilt_cell_is_placed_by_the_sheets_own_rows():
    save_cells([[], [None, "x", "y"], [None, 1.5, 2], [None, 2.5, "oops"], [None, 3.5, 1]])
    with pytest.raises(ValueError, match=r"Line 4, column 2 \('y'\)"):
        toral.read("a.xlsx")


def test_true_numbers_beside_text_with_decimal_commas_are_not_thousands():
    save_cells([["x", "y"], [1.234, "0,5"], [2.345, "0,25"]])
    with pytest.raises(ValueError, match="decimal marks differ"):
        toral.read("a.xlsx")
    assert toral.read("a.xlsx", decimal=",").points.tolist() == [[1.234, 0.5], [2.345, 0.25]]


def test_a_missing_library_names_its_extra(monkeypatch):
    save_hdf5("a.h5", {"a": X})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match=r"toral\[hdf5\].*h5py.*netcdf4"):
        toral.read("a.h5")


def test_a_missing_hdf5_filter_is_named_and_not_called_damage():
    with h5py.File("a.h5", "w") as file:
        item = file.create_dataset(
            "x", X.shape, float, chunks=X.shape, compression=400, allow_unknown_filter=True
        )
        item.id.write_direct_chunk((0, 0), X.tobytes())
    with pytest.raises(ValueError, match=r"filter 400 .*not installed"):
        toral.read("a.h5")


def test_a_workbook_with_a_password_is_not_called_damaged():
    """Such a workbook is a compound file, whose directory lists the encrypted stream."""
    Path("a.xlsx").write_bytes(
        b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1".ljust(1024, b"\0")
        + "EncryptedPackage".encode("utf-16-le")
    )
    with pytest.raises(ValueError, match=facts("password")):
        toral.read("a.xlsx")


def test_matlabs_objects_are_passed_over_and_cells_can_be_chosen():
    def element(kind, *parts):
        body = b"".join(parts)
        return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)

    def nameless_bytes(count):
        shape = element(5, struct.pack("<ii", 1, count))
        return element(
            14, element(6, struct.pack("<Q", 9)), shape, element(1), element(2, bytes(count))
        )

    names = (element(1, text) for text in (b"when", b"MCOS", b"datetime"))
    objects = element(14, element(6, struct.pack("<Q", 17)), *names, nameless_bytes(8))
    cells = np.empty(2, object)
    cells[:] = X, X[:5]
    savemat("a.mat", {"trials": cells, "rates": -X}, do_compression=True)
    with open("a.mat", "ab") as file:
        file.write(objects + nameless_bytes(64))
    assert np.array_equal(toral.read("a.mat").points, -X)
    assert np.array_equal(toral.read("a.mat", array="trials{2}").points, X[:5])


def test_octaves_variables_are_kept_apart():
    rows = "".join(f" {a} {b} {c}\n" for a, b, c in X)
    Path("a.mat").write_text(
        "# Created by Octave 9\n# name: dt\n# type: scalar\n0.1\n\n\n"
        f"# name: A\n# type: matrix\n# rows: 25\n# columns: 3\n{rows}\n\n"
        "# name: B\n# type: int32 matrix\n# ndims: 2\n 2 2\n 1\n 2\n 3\n 4\n\n\n"
    )
    with pytest.raises(ValueError, match=r"'A' \(25 × 3\), 'B' \(2 × 2\)"):
        toral.read("a.mat")
    assert np.array_equal(toral.read("a.mat", array="A").points, X)
    assert toral.read("a.mat", array="B").points.tolist() == [[1, 3], [2, 4]]


def test_parquets_records_lists_categories_and_partitions_are_not_features():
    extras = {"tags": [[1] * (i % 3) for i in range(25)], "rig": [{"gain": 2}] * 25}
    table = FRAME.assign(
        **extras, dose=pd.Categorical([5, 10, 20, 5, 5] * 5), cage=np.arange(25) // 2
    )
    table.to_parquet("parts", partition_cols=["cage"])
    data = toral.read("parts")
    assert np.array_equal(data.points, X)
    assert (list(data.carried), data.carried["cage"][-1]) == (["dose", "cage"], 12)
    with pytest.raises(ValueError, match=facts("'tags'", "unequal")):
        toral.read("parts", columns="x,tags")


def test_a_missing_shard_is_pointed_out():
    zarr.create_array("a.zarr", data=X, chunks=(5, 3), shards=(10, 3))
    assert not toral.read("a.zarr").notes
    shutil.rmtree("a.zarr/c/2")
    assert says(toral.read("a.zarr").notes[0], "1 shard", 3)
