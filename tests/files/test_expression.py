"""Sparse matrices, and AnnData."""

import gzip
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from facts import facts, says
from scipy import io, sparse

import toral

COUNTS = np.random.default_rng(0).poisson(0.5, (12, 4))


@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
@pytest.mark.parametrize(("name", "save"), [("a.npz", sparse.save_npz), ("a.mtx", io.mmwrite)])
def test_a_sparse_file_stays_sparse(name, save, layout):
    save(name, layout(COUNTS))
    data = toral.read(name)
    assert (data.points.format, data.kind, len(data)) == ("csr", "expression", 12)
    assert np.array_equal(data, COUNTS)
    assert np.array_equal(toral.read(name, transpose=True, columns="2:3"), COUNTS.T[:, 1:3])
    Path(name).write_bytes(Path(name).read_bytes()[:-40])
    with pytest.raises(ValueError, match="truncated"):
        toral.read(name)


def test_gaps_infinities_and_wild_indices_in_a_sparse_file():
    sparse.save_npz("a.npz", sparse.csr_array([[0, 1], [0, 0], [np.nan, 0], [0, np.inf]]))
    assert toral.read("a.npz", distances=True).missing.tolist() == [False, False, True, False]
    with pytest.raises(ValueError, match="Row 4, column 2"):
        toral.read("a.npz")
    np.savez("a.npz", format="csr", shape=[2, 2], data=[1], indices=[10**6], indptr=[0, 1, 1])
    with pytest.raises(ValueError, match="damaged"):
        toral.read("a.npz")
    Path("a.mtx").write_text(f"%%MatrixMarket matrix coordinate real general\n9 9 {10**12}\n")
    with pytest.raises(ValueError, match="limit"):
        toral.read("a.mtx")


def test_cell_rangers_files_have_the_cells_as_rows():
    io.mmwrite("matrix.mtx", sparse.coo_array(COUNTS.T))
    Path("matrix.mtx.gz").write_bytes(gzip.compress(Path("matrix.mtx").read_bytes()))
    Path("matrix.mtx").unlink()
    Path("barcodes.tsv").write_text("".join(f"AC{i}\n" for i in range(12)))
    Path("features.tsv").write_text("".join(f"ENS{g}\t{g}\tGene Expression\n" for g in "abcd"))
    with h5py.File("a.h5", "w") as root:
        matrix = sparse.csc_array(COUNTS.T)
        for part in ("data", "indices", "indptr", "shape"):
            root[f"matrix/{part}"] = getattr(matrix, part)
        root["matrix/barcodes"] = np.array([f"AC{i}" for i in range(12)], "S")
        root["matrix/features/name"] = np.array(list("abcd"), "S")
    for path in (".", "matrix.mtx.gz", "a.h5"):
        data = toral.read(path)
        assert np.array_equal(data, COUNTS)
        assert (data.feature_names, data.carried["cell"][11]) == (tuple("abcd"), "AC11")


def test_h5ad_with_its_layers_embeddings_and_labels():
    with pd.option_context("future.infer_string", False):
        cells = pd.DataFrame(
            {"batch": list("xy") * 6, "age": range(12)}, [f"c{i}" for i in range(12)]
        )
        cells = anndata.AnnData(sparse.csr_matrix(COUNTS), cells, pd.DataFrame(index=list("abcd")))
        cells.layers["doubled"], cells.obsm["X_pca"] = 2 * COUNTS, COUNTS[:, :2] / 2
        cells.raw = cells[:, :3]
        cells.write_h5ad("a.h5ad")
    data = toral.read("a.h5ad", groups="batch", carry="age")
    assert sparse.issparse(data.points)
    assert np.array_equal(data, COUNTS)
    assert (data.kind, data.feature_names) == ("expression", tuple("abcd"))
    assert (list(data.carried), data.groups[:3].tolist()) == (["cell", "age", "batch"], list("xyx"))
    assert np.array_equal(
        toral.read("a.h5ad", array="doubled", columns="d,a"), 2 * COUNTS[:, [3, 0]]
    )
    assert toral.read("a.h5ad", array="raw").feature_names == tuple("abc")
    assert np.array_equal(toral.read("a.h5ad", array="obsm/X_pca"), COUNTS[:, :2] / 2)
    with pytest.raises(ValueError, match=r"no array 'umap'.*'obsm/X_pca' \(12 × 2\)"):
        toral.read("a.h5ad", array="umap")
    with pytest.raises(ValueError, match=r"no column 'donor'.*'batch'"):
        toral.read("a.h5ad", groups="donor")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_matrix_market_that_an_editor_saved(encoding):
    io.mmwrite("a.mtx", sparse.coo_array(COUNTS))
    Path("a.mtx").write_text(Path("a.mtx").read_text(), encoding, newline="\r\n")
    assert np.array_equal(toral.read("a.mtx"), COUNTS)


CELLS, GENES = [f"AC{i}" for i in range(12)], list("abcd")


def lines(names, header=None, form="{1}"):
    return "\n".join([header] * bool(header) + [form.format(*pair) for pair in enumerate(names, 1)])


@pytest.mark.parametrize(
    ("matrix", "lists"),
    [
        ("counts.mtx", {"barcodes.tsv": lines(CELLS, "x"), "genes.tsv": lines(GENES) + "\n\n"}),
        ("GSM1_matrix.mtx", {"GSM1_barcodes.tsv": lines(CELLS), "GSM1_genes.txt": lines(GENES),
                             "GSM12_barcodes.tsv": lines("xy"), "GSM_genes.tsv": lines("xy")}),
        ("E-1.mtx", {"E-1.mtx_cols": lines(CELLS), "E-1.mtx_rows": lines(GENES, form="ENS\t{1}")}),
        ("a.mtx", {"cells.csv": lines(CELLS, '"","x"', '"{0}","{1}"'), "genes.csv": lines(GENES)}),
    ],
)  # fmt: skip
@pytest.mark.parametrize("stored", [COUNTS, COUNTS.T])
def test_the_lists_beside_a_matrix_tell_its_cells_from_its_genes(matrix, lists, stored):
    io.mmwrite(matrix, sparse.coo_array(stored))
    for name, text in lists.items():
        Path(name).write_text(text)
    data = toral.read(matrix)
    assert np.array_equal(data, COUNTS)
    assert (data.feature_names, data.carried["cell"].tolist()) == (tuple(GENES), CELLS)


def test_lists_that_are_absent_or_do_not_fit_are_pointed_out():
    io.mmwrite("a.mtx", sparse.coo_array(COUNTS.T))
    assert "transpose=True" in toral.read("a.mtx").notes[0]
    Path("barcodes.tsv").write_text(lines(CELLS[:9]))
    assert says(toral.read("a.mtx").notes[0], 9, "'barcodes.tsv'")
    Path("barcodes.tsv").write_text(lines(CELLS))
    assert np.array_equal(toral.read("a.mtx"), COUNTS)


def test_antibody_tags_are_no_genes_unless_they_are_chosen():
    kinds = ["Gene Expression"] * 3 + ["Antibody Capture"]
    io.mmwrite("matrix.mtx", matrix := sparse.csc_array(COUNTS.T))
    Path("barcodes.tsv").write_text(lines(CELLS))
    Path("features.tsv").write_text(lines(map("\t".join, zip(GENES, GENES, kinds, strict=True))))
    with h5py.File("a.h5", "w") as root:
        for part in ("data", "indices", "indptr", "shape"):
            root[f"matrix/{part}"] = getattr(matrix, part)
        root["matrix/barcodes"], root["matrix/features/name"] = CELLS, GENES
        root["matrix/features/feature_type"] = kinds
    for path in (".", "a.h5"):
        assert np.array_equal(data := toral.read(path), COUNTS[:, :3])
        assert "1 feature of 'Antibody Capture'" in " ".join(data.notes)
        assert np.array_equal(toral.read(path, columns="d"), COUNTS[:, 3:])


def save_loom(arrays):
    with h5py.File("a.loom", "w") as root:
        root.create_group("row_attrs"), root.create_group("col_attrs")
        root.update(arrays)


@pytest.mark.parametrize("dtype", ["f2", ">f2", ">f4", ">i2", "u1"])
def test_loom_of_any_type_of_number(dtype):
    save_loom({"matrix": COUNTS.T.astype(dtype), "col_attrs/day": np.arange(12).astype(dtype)})
    data = toral.read("a.loom", carry="day")
    assert np.array_equal(data, COUNTS)
    assert data.carried["day"].tolist() == list(range(12))


def test_looms_names_may_be_escaped_or_utf_8_but_not_too_few(said_of):
    genes = np.array([b"TGF&#946;", "IFNβ".encode(), b"c", b"d"])
    save_loom({"matrix": COUNTS.T, "row_attrs/Gene": genes})
    assert toral.read("a.loom").feature_names[:2] == ("TGFβ", "IFNβ")
    save_loom({"matrix": COUNTS.T, "row_attrs/Gene": genes[:3]})
    assert "3 names for 4" in said_of("a.loom")


def test_loom_has_the_cells_as_rows():
    about = {"CellID": CELLS, "batch": list("xy") * 6, "umap": COUNTS[:, :2]}
    arrays = {"matrix": COUNTS.T, "layers/spliced": 2 * COUNTS.T, "row_attrs/Gene": list(GENES)}
    save_loom(arrays | {f"col_attrs/{name}": values for name, values in about.items()})
    data = toral.read("a.loom", groups="batch")
    assert np.array_equal(data, COUNTS)
    assert (data.kind, data.feature_names, data.groups[1]) == ("expression", tuple(GENES), "y")
    assert data.carried["cell"].tolist() == CELLS
    assert np.array_equal(toral.read("a.loom", array="spliced"), 2 * COUNTS)
    with pytest.raises(ValueError, match=facts("transpose", "Loom")):
        toral.read("a.loom", array="matrix", transpose=True)
    assert np.array_equal(toral.read("a.loom", array="col_attrs/umap"), COUNTS[:, :2])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("layout", [np.array, sparse.csr_matrix])
@pytest.mark.parametrize("version", [2, 3])
def test_anndata_is_the_same_in_zarr_and_in_hdf5(layout, version):
    with pd.option_context("future.infer_string", False):
        about = {"doublet": pd.array([True, False, None] * 4), "day": pd.array([1, None] * 6)}
        cells = anndata.AnnData(
            layout(COUNTS), pd.DataFrame(about, CELLS), pd.DataFrame(index=GENES)
        )
        cells.obsm["X_pca"] = COUNTS[:, :2] / 2
        cells.write_h5ad("a.h5ad")
        with anndata.settings.override(zarr_write_format=version):
            cells.write_zarr("a.zarr")
    for path in ("a.h5ad", "a.zarr"):
        data = toral.read(path, groups="doublet", carry="day")
        assert np.array_equal(data, COUNTS)
        assert (data.kind, data.feature_names) == ("expression", tuple(GENES))
        assert data.groups[:3].tolist() == ["True", "False", ""]
        assert np.array_equal(data.carried["day"][:2], [1, np.nan], equal_nan=True)
        assert np.array_equal(toral.read(path, array="X_pca"), COUNTS[:, :2] / 2)
