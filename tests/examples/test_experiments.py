"""Each experiment's claim at a small size, and each script from end to end."""

import sys
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from toral import datasets

EXAMPLES = Path(__file__).parents[2] / "examples"

pytestmark = pytest.mark.filterwarnings("ignore::toral.ToralWarning")


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    return import_module


@pytest.fixture
def run(example, monkeypatch, tmp_path, capsys):
    def main(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, "--out", str(tmp_path / "out"), *arguments])
        example(name).main()
        assert {path.stem for path in (tmp_path / "out").iterdir()} == {name, f"{name}_matrices"}
        printed = capsys.readouterr().out
        assert all(f"{symbol} =\n[[" in printed for symbol in ("D_SCC", "D_STC", "M"))
        return printed

    return main


@pytest.mark.parametrize("seed", [21, 22])
def test_genus_two_reduces_to_a_block_of_holes_and_a_block_of_tubes(example, seed):
    X, _ = datasets.genus_two(5000, random_state=seed)
    result = example("comparison").compare(X, 4, landmarks=600)
    D = result.correlation("toroidal")
    cosines = np.abs(D) / np.sqrt(np.outer(D.diagonal(), D.diagonal()))
    assert cosines[:2, 2:].max() < 0.02 < min(cosines[0, 1], cosines[2, 3])
    assert D.diagonal() / D[0, 0] == pytest.approx([1, 1, 14.9 / 3, 14.8 / 3], rel=0.15)
    assert np.trace(D) <= np.trace(result.correlation("circular"))
    turns = np.abs(example("genus_two").windings(result.model))
    assert (turns @ turns.T == np.eye(4)).all()
    assert turns[:2, :2].sum() == 2


def test_m_takes_the_circular_coordinates_to_the_toroidal_ones(example):
    X, _ = datasets.bat_head_direction(random_state=23)
    result = example("comparison").compare(X, 3, landmarks=500)
    assert np.count_nonzero(result.change) > 3
    gaps = result.angles["circular"] @ result.change.T - result.angles["toroidal"]
    assert_allclose(np.exp(1j * gaps), 1, atol=1e-9)


def test_each_angle_follows_one_figurine(example):
    frames, poses = datasets.figurines(3000, height=16, random_state=24)
    X = example("figurines").windows_of(frames)
    angles = example("comparison").compare(X, 2, landmarks=700).angles["toroidal"]
    assert datasets.error_in_degrees(angles, poses[:-4]).max() < 15


def test_travel_and_oscillation_separate(example):
    waves_example = example("kuramoto_sivashinsky")
    X, waves, phases = waves_example.solution(3000, 25)
    result = example("comparison").compare(X, 2, landmarks=600, scale_fraction=0.9)
    angles = result.angles["toroidal"]
    assert datasets.error_in_degrees(angles, phases).max() < 15
    mixed = angles.sum(axis=1) % (2 * np.pi)
    assert [waves_example.travel_in(a, phases) for a in (*angles.T, mixed)] == [None, 0, 1]
    pure, impure = (waves_example.shape_distances(waves, a) for a in (angles[:, 1], mixed))
    assert np.median(pure) < np.median(impure) / 4


def test_the_distance_between_shapes_ignores_shifts(example):
    x = 2 * np.pi * np.arange(64) / 64
    waves = np.array([np.sin(x), np.sin(x + 9 * np.pi / 128), 3 * np.cos(x)])
    distances = example("kuramoto_sivashinsky").shape_distances(waves, np.zeros(3))
    assert_allclose(distances, np.sqrt(np.pi) * np.array([0, 2, 2]), atol=1e-6)


def test_only_toroidal_coordinates_always_recover_the_bats_angles(example):
    errors = example("bat").worst_errors(range(100, 108), 600)
    assert errors["toroidal"].max() < 20
    assert errors["circular"].max() > 60


def test_the_two_inner_products_nearly_agree(example):
    X, _ = datasets.genus_two(4000, random_state=26)
    gap, same_classes = example("inner_products").disagreement(X, n_components=4, landmarks=600)
    assert same_classes
    assert 0.1 < gap < 10


@pytest.mark.parametrize(
    ("name", "arguments", "line"),
    [
        ("genus_two", [], "Turns around"),
        ("bat", ["--runs", "2"], "toroidal: all three angles in 2 of 2 runs"),
        ("kuramoto_sivashinsky", [], "0 turn(s) of travel"),
        ("figurines", [], "rendered stand-in"),
    ],
)
def test_the_scripts_print_the_matrices_and_draw(run, name, arguments, line, monkeypatch):
    solve = datasets.kuramoto_sivashinsky
    monkeypatch.setattr(datasets, "kuramoto_sivashinsky", lambda _, **seed: solve(2500, **seed))
    monkeypatch.setattr(datasets, "figurines", partial(datasets.figurines, 1200, height=12))
    assert line in run(name, "--landmarks", "500", *arguments)


def test_the_figurines_script_takes_a_folder(run, tmp_path):
    (folder := tmp_path / "camera").mkdir()
    for number, frame in enumerate(datasets.figurines(1200, height=12)[0]):
        Image.fromarray(frame).save(folder / f"s1_{number}.png")
    assert "stand-in" not in run("figurines", str(folder), "--landmarks", "400")
