from pathlib import Path

import chemfiles
import numpy as np
import pytest

import toral

NAMES = ["C", "C", "O", "H"]
PLACES = np.arange(12).reshape(4, 3) / 3 + np.random.default_rng(0).normal(0, 0.1, (20, 4, 3))


def save(path, places=PLACES, box=None):
    with chemfiles.Trajectory(path, "w") as trajectory:
        for atoms in places:
            frame = chemfiles.Frame()
            for name, place in zip(NAMES, atoms, strict=False):
                frame.add_atom(chemfiles.Atom(name), place)
            if box:
                frame.cell = chemfiles.UnitCell([box] * 3)
            trajectory.write(frame)


@pytest.mark.parametrize("name", ["a.xyz", "a.pdb", "a.dcd", "a.xtc"])
def test_a_trajectory_whole_in_part_and_cut(name):
    save(name)
    data = toral.read(name)
    assert data.kind == "molecule"
    assert np.allclose(data.points, PLACES.reshape(20, 12), atol=0.01)
    assert np.array_equal(toral.read(name, atoms="1,3-4"), np.delete(data, [3, 4, 5], axis=1))
    Path(name).write_bytes(Path(name).read_bytes()[:-150])
    try:
        said = " ".join(toral.read(name).notes)
    except ValueError as error:
        said = str(error)
    assert "truncated" in said


def test_atoms_by_name_and_names_from_a_structure_beside_it():
    save("a.dcd")
    with pytest.raises(ValueError, match="does not name its atoms"):
        toral.read("a.dcd", atoms="C")
    save("a.pdb", PLACES[:1])
    for atoms in ("C,O", "not name H"):
        assert toral.read("a.dcd", atoms=atoms).feature_names[::3] == ("C1_x", "C2_x", "O3_x")
    for atoms, message in [("N", "matches no atom"), ("9", "1 to 4")]:
        with pytest.raises(ValueError, match=message):
            toral.read("a.dcd", atoms=atoms)


def test_a_molecule_that_its_box_cuts_is_made_whole():
    save("a.dcd", (PLACES + np.linspace(0, 12, 20)[:, None, None]) % 10, box=10)
    found = toral.read("a.dcd").points.reshape(PLACES.shape)
    assert np.allclose(np.diff(found, axis=1), np.diff(PLACES, axis=1), atol=1e-4)


def test_frames_of_other_atoms_are_refused_and_plain_points_stay_a_table():
    save("a.xyz", [PLACES[0], PLACES[1, :3]])
    with pytest.raises(ValueError, match="Frame 2 has 3 atoms"):
        toral.read("a.xyz")
    np.savetxt("a.xyz", PLACES[:, 0])
    assert np.array_equal(toral.read("a.xyz"), PLACES[:, 0])
