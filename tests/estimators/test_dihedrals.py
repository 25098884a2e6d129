import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import toral
from toral import Dihedrals, ToroidalCoordinates

BEND = np.radians(112)


def chain(torsions, length=1.53, seed=0):
    """Frames of a chain of atoms with those dihedrals, each turned and moved at random."""
    n, rng = len(torsions), np.random.default_rng(seed)
    start = length * np.array([[0, 0, 0], [1, 0, 0], [1 - np.cos(BEND), np.sin(BEND), 0]])
    atoms = list(np.tile(start[:, None], (1, n, 1)))
    for torsion in torsions.T[:, :, None]:
        along, before = (atoms[-1] - atoms[-2]) / length, atoms[-2] - atoms[-3]
        normal = np.cross(before, along) / (length * np.sin(BEND))
        outwards = np.cos(torsion) * np.cross(normal, along) + np.sin(torsion) * normal
        atoms.append(atoms[-1] + length * (np.sin(BEND) * outwards - np.cos(BEND) * along))
    frames = np.stack(atoms, axis=1) @ Rotation.random(n, seed).as_matrix()
    return frames + rng.normal(0, 5, (n, 1, 3))


def torsions(n=1200):
    """Two rotors that favour three wells, with a stiff bond between them."""
    rng = np.random.default_rng(0)
    wells = rng.vonmises(0, 7, (n, 3)) + 2 * np.pi / 3 * rng.integers(3, size=(n, 3)) + np.pi / 3
    wells[:, 1] = rng.normal(np.pi, 0.2, n)
    return wells


def write_xyz(path, frames):
    heading = f"{frames.shape[1]}\n\n"
    path.write_text("".join(heading + "".join(f"C {x} {y} {z}\n" for x, y, z in f) for f in frames))


@pytest.mark.parametrize("length", [1.53, 0.153])
def test_the_dihedrals_are_those_from_which_the_chain_was_built(length):
    model = Dihedrals().fit(frames := chain(true := torsions(50), length))
    assert model.atoms_.tolist() == [[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]]
    np.testing.assert_allclose(model.transform(frames).view(complex), np.exp(1j * true), atol=1e-9)


def test_two_hydrogens_of_one_carbon_are_not_bonded():
    turns = np.arange(3) * 2 * np.pi / 3
    methyl = np.c_[1.03 * np.cos(turns), 1.03 * np.sin(turns), np.full(3, 1.13)]
    ethane = np.r_[[[0, 0, 0.77], [0, 0, -0.77]], methyl, -methyl]
    assert Dihedrals().fit([ethane]).atoms_.tolist() == [[2, 0, 1, 5]]


def test_a_straight_molecule_has_no_dihedral():
    with pytest.raises(ValueError, match="Superposition"):
        Dihedrals().fit([np.outer(np.arange(5), [1.2, 0, 0])])


def test_only_a_dihedral_that_goes_all_round_is_an_angle():
    features = Dihedrals().fit_transform(chain(true := torsions()))
    angles = (model := ToroidalCoordinates()).fit_transform(features)
    assert model.found_by_.tolist() == ["columns"] * 2
    assert toral.datasets.error_in_degrees(angles, true[:, ::2]).max() < 1e-3


def test_a_trajectory_gives_its_dihedrals_under_the_names_of_their_bonds(tmp_path):
    write_xyz(path := tmp_path / "a.xyz", chain(true := torsions()))
    result = toral.fit(path, model=tmp_path / "m.toral", tuning=tmp_path / "t.csv")
    lines = str(result).splitlines()
    for column, bond in ((0, "bond C2-C3"), (2, "bond C4-C5")):
        name = next(line for line in lines if bond in line).split(":")[0]
        assert abs(np.exp(1j * (result.table[name] - true[:, column])) - 1).max() < 1e-3
    assert "sin_C1-C2-C3-C4" in (tmp_path / "t.csv").read_text()
    assert toral.transform(tmp_path / "m.toral", path).table.equals(result.table)


@pytest.mark.parametrize(("length", "flags"), [(3.8, {}), (1.53, {"superpose": True})])
def test_beads_are_superposed_and_so_is_any_molecule_on_request(tmp_path, length, flags):
    write_xyz(path := tmp_path / "a.xyz", chain(torsions(300)[:, :1], length))
    model = toral.fit(path, components=1, alpha=1, **flags).model
    assert (model.superpose, model.dihedrals) == (True, False)


def test_a_topology_names_the_atoms(tmp_path):
    write_xyz(path := tmp_path / "a.xyz", chain(torsions(5)[:, :1]))
    (topology := tmp_path / "b.xyz").write_text("4\n\nN 0 0 0\nC 1 0 0\nC 2 0 0\nO 3 0 0\n")
    assert toral.read(path, topology=topology, atoms="O").feature_names[0] == "O4_x"
    topology.write_text("1\n\nN 0 0 0\n")
    with pytest.raises(ValueError, match="has 1 atoms"):
        toral.read(path, topology=topology)
    with pytest.raises(ValueError, match="exists"):
        toral.read(path, topology=tmp_path / "none.pdb")
