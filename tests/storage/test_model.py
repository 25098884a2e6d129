import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from facts import facts
from scipy.spatial.distance import cdist
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

import toral
from toral import SlidingWindow, SparseToroidalCoordinates
from toral.storage.codec import record_classes
from toral.storage.model_file import VERSION
from toral.storage.version_3 import RECORDS

# Files from released versions: NAME.toral, and NAME.npz with `points` and their `angles`;
# from version 2 on, perhaps their `groups`, `times` and `deviations`.
# They are never replaced.
RELEASED = sorted((Path(__file__).parent / "models").glob("*.toral"))
TESTABLE = [f for f in RELEASED if f.stem.split("-")[1] in ("automatic", "temporal", "decoder")]

# Processors order sums differently, so angles repeat only to the precision of the arithmetic.
# That is float32 for normalised counts, which are rounded a few times.
ROUNDING = 10 * np.finfo(np.float32).eps
# Decoders and series also keep their posteriors in float32. Rounding is magnified there by
# log-likelihoods in the thousands, or by a posterior so flat that its mean phasor is 1/50 long.
POSTERIOR_ROUNDING = 1000 * np.finfo(np.float32).eps

TURN = np.arange(90) / 7
X = np.c_[np.cos(TURN), np.sin(TURN), np.cos(2 * TURN) / 5]


@pytest.fixture
def path(tmp_path):
    toral.save(SparseToroidalCoordinates().fit(X), tmp_path / "m.toral")
    return tmp_path / "m.toral"


@pytest.mark.parametrize("file", RELEASED, ids=lambda file: file.name)
def test_released_files_still_give_their_angles(file):
    model = toral.load(file)
    has_rhythm = np.isfinite(getattr(model, "periods_", np.nan)).any()
    has_rhythm &= file.name.startswith("v2") or "migrated" in file.name
    with np.load(file.with_suffix(".npz")) as expected:
        points = expected["points"]
        given = {key: expected[key] for key in expected if key in ("groups", "times")}
        difference = model.transform(points, **given) - expected["angles"]
        if "deviations" in expected:
            # The check of misfit widens a few rows, and is not the one that was released.
            ratios = model.uncertainty(points, **given) / expected["deviations"]
            assert np.median(ratios) == pytest.approx(1, rel=0.3 if has_rhythm else 0.02)
    errors = np.abs(np.angle(np.exp(1j * difference)))
    if has_rhythm:  # The rhythms of version 2 have become ordinary rhythms.
        assert np.degrees(errors.mean(axis=0)).max() < 5
    else:
        has_posterior = "temporal" in file.name or "decoder" in file.name
        assert errors.max() < (POSTERIOR_ROUNDING if has_posterior else ROUNDING)
    assert "lens" in file.name or "pipeline" in file.name or model.summary()


def test_a_migrated_rhythm_is_saved_whole_and_runs_live(tmp_path):
    model = toral.load(file := RELEASED[0].with_name("v2-temporal-rhythms.toral"))
    toral.save(model, tmp_path / "m.toral")
    with np.load(file.with_suffix(".npz")) as expected:
        points, angles = expected["points"], model.transform(expected["points"])
    np.testing.assert_array_equal(toral.load(tmp_path / "m.toral").transform(points), angles)
    differences = (model.live().update(points) - angles)[len(points) // 2 :]
    assert np.cos(differences).mean(axis=0).min() > 0.8


def test_a_series_from_the_command_of_version_2_keeps_its_unit_rate_and_groups():
    model = toral.load(file := RELEASED[0].with_name("v2-prepared-temporal.toral"))
    assert (model.time_unit_, model.periods_) == ("h", pytest.approx([24], rel=0.01))
    assert " h." in model.summary()
    with np.load(file.with_suffix(".npz")) as expected:
        hours = pd.date_range("2020", periods=len(expected["points"]), freq="30min")
        table = pd.DataFrame({"level": expected["points"][:, 0], "site": expected["groups"]}, hours)
        assert abs(np.exp(1j * (model.transform(table) - expected["angles"])) - 1).max() < 0.01
    with pytest.raises(ValueError, match=facts("0.5 h")):
        model.transform(table[::2])


def test_the_old_default_rate_of_one_becomes_none():
    assert toral.load(RELEASED[0].with_name("v3-temporal-laps.toral")).rate is None


def test_there_are_released_files_of_every_version():
    assert {file.name[:3] for file in RELEASED} == {
        f"v{version}-" for version in range(1, VERSION + 1)
    }


def test_every_record_is_in_some_released_file():
    manifests = {"old": "", "present": ""}
    for file in RELEASED:
        with zipfile.ZipFile(file) as archive:
            age = "present" if file.name.startswith(f"v{VERSION}") else "old"
            manifests[age] += archive.read("manifest.json").decode()
    absent = {tag for tag in RECORDS if f': "{tag}"' not in manifests["old"]}
    assert absent == {"version_2_rhythm"}  # A migration makes it, and it is never written.
    assert not [tag for tag in record_classes() if f'"record": "{tag}"' not in manifests["present"]]


def test_every_present_record_is_saved_and_read_back_exactly(tmp_path):
    first, second = tmp_path / "a.toral", tmp_path / "b.toral"
    for file in RELEASED:
        toral.save(model := toral.load(file), first)
        toral.save(again := toral.load(first), second)
        assert first.read_bytes() == second.read_bytes()
        with np.load(file.with_suffix(".npz")) as stored:
            given = {key: stored[key] for key in stored if key in ("groups", "times")}
            found = (m.transform(stored["points"], **given) for m in (model, again))
            np.testing.assert_array_equal(*found)


@pytest.mark.parametrize("file", TESTABLE, ids=lambda file: file.name)
def test_a_released_model_can_be_tested_on_new_rows(file):
    with np.load(file.with_suffix(".npz")) as stored:
        given = {key: stored[key] for key in stored if key in ("groups", "times")}
        table = (model := toral.load(file)).validate(stored["points"], **given)
    assert len(table) == model.n_components_
    assert not ((table["p"] < 0) | (table["p"] > 1)).any()


def test_an_automatic_model_of_version_1_gains_what_it_can(tmp_path):
    file = RELEASED[0].with_name("v1-automatic-clusters.toral")
    toral.save(toral.load(file), tmp_path / "again.toral")
    model, points = (
        toral.load(tmp_path / "again.toral"),
        np.load(file.with_suffix(".npz"))["points"],
    )
    assert len(model.found_by_) == model.n_components_
    np.testing.assert_array_equal(model.transform(points), toral.load(file).transform(points))
    with pytest.raises(ValueError, match="Fit it again"):
        model.uncertainty(points)


MODELS = {
    "sparse": lambda: SparseToroidalCoordinates(landmarks=np.arange(45), scale=np.float32(0.9)),
    "statistic": lambda: SparseToroidalCoordinates(metric="seuclidean", classes=(0,)),
    "automatic": lambda: toral.ToroidalCoordinates(),
    "pipeline": lambda: make_pipeline(
        StandardScaler(), SlidingWindow(4, center=True), PCA(4), SparseToroidalCoordinates()
    ).set_output(transform="pandas"),
}


@pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)
def test_a_loaded_model_repeats_every_bit(tmp_path, make):
    table = pd.DataFrame(X, columns=["x", "y", "höhe"])
    model = make().fit(table)
    toral.save(model, tmp_path / "a")
    again = toral.load(tmp_path / "a")
    assert again.feature_names_in_.tolist() == ["x", "y", "höhe"]
    assert type(again.transform(table)) is type(model.transform(table))
    assert np.array_equal(again.transform(table + 0.01), model.transform(table + 0.01))
    toral.save(again, tmp_path / "b")
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_a_model_of_distances(path):
    model = SparseToroidalCoordinates(metric="precomputed").fit(cdist(X, X))
    toral.save(model, path)
    new = cdist(X[:9] + 0.01, X)
    assert np.array_equal(toral.load(path).transform(new), model.transform(new))


def test_the_file_is_plain_json_and_arrays(path):
    with np.load(path, allow_pickle=False) as archive:
        manifest = json.loads(archive["manifest.json"])
        diagram = archive[manifest["model"]["fitted"]["diagram_"]["array"]]
    assert (manifest["format"], manifest["version"]) == ("toral-model", 4)
    assert np.array_equal(diagram, toral.load(path).diagram_)


def test_what_cannot_be_saved_leaves_the_old_file(path):
    before = path.read_bytes()
    with pytest.raises(NotFittedError):
        toral.save(SparseToroidalCoordinates(), path)
    with pytest.raises(ValueError, match="holds no code"):
        toral.save(SparseToroidalCoordinates(metric=lambda a, b: abs(a - b).sum()).fit(X), path)
    with pytest.raises(ValueError, match=facts("MinMaxScaler")):
        toral.save(make_pipeline(MinMaxScaler(), SparseToroidalCoordinates()).fit(X), path)
    assert path.read_bytes() == before


def test_a_truncated_file(path):
    content = path.read_bytes()
    for length in (0, 2, 100, len(content) // 2, len(content) - 1):
        path.write_bytes(content[:length])
        with pytest.raises(ValueError, match="truncated"):
            toral.load(path)


def test_a_flipped_bit_is_noticed_or_harmless(path):
    content, expected, refused = path.read_bytes(), toral.load(path).transform(X), 0
    for place in np.random.default_rng(0).integers(len(content), size=60):
        path.write_bytes(content[:place] + bytes([content[place] ^ 4]) + content[place + 1 :])
        try:
            model = toral.load(path)
        except ValueError:
            refused += 1
        else:
            assert np.array_equal(model.transform(X), expected)
    assert refused > 50


def test_foreign_files(tmp_path):
    np.savez(tmp_path / "a.npz", x=X)
    (tmp_path / "a.pkl").write_bytes(b"\x80\x04N.")
    for file in tmp_path.iterdir():
        with pytest.raises(ValueError, match="not a Toral model"):
            toral.load(file)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 4', '"version": 5', "newer format version 5.*Upgrade"),
        ('"sparse_toroidal"', '"subprocess.Popen"', "does not know"),
        ('"diagram_"', '"transform"', "damaged"),
    ],
)
def test_an_edited_manifest(path, old, new, message):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["manifest.json"] = members["manifest.json"].decode().replace(old, new)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    with pytest.raises(ValueError, match=message):
        toral.load(path)
