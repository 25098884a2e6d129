from pathlib import Path

import chemfiles
import numpy as np
import pytest
from facts import facts
from scipy.io import netcdf_file
from scipy.spatial.transform import Rotation

import toral
from toral.files.periodic_box import made_whole

pytestmark = pytest.mark.filterwarnings("error", "ignore:LAMMPS writer")
NAMES = ["C", "C", "O", "H"]
PLACES = np.arange(12).reshape(4, 3) / 3 + np.random.default_rng(0).normal(0, 0.1, (20, 4, 3))


def save(path, places=PLACES, box=None):
    with chemfiles.Trajectory(path, "w") as trajectory:
        for step, atoms in enumerate(places):
            frame = chemfiles.Frame()
            frame.step, frame["time"], frame["name"] = 10 * step, 2.0 * step, f"run t= {2 * step}.0"
            for name, place in zip(NAMES, atoms, strict=False):
                frame.add_atom(chemfiles.Atom(name), place)
            if box:
                frame.cell = chemfiles.UnitCell([box] * 3)
            trajectory.write(frame)


@pytest.mark.parametrize(
    "name", ["a.xyz", "a.pdb", "a.dcd", "a.xtc", "a.trr", "a.gro", "a.nc", "a.lammpstrj"]
)
def test_a_trajectory_whole_in_part_and_cut(name, said_of):
    save(name)
    data = toral.read(name)
    assert data.kind == "molecule"
    assert np.allclose(data.points, PLACES.reshape(20, 12), atol=0.01)
    assert np.array_equal(toral.read(name, atoms="1,3-4"), np.delete(data, [3, 4, 5], axis=1))
    Path(name).write_bytes(Path(name).read_bytes()[:-150])
    assert "truncated" in said_of(name)


def test_atoms_by_name_and_names_from_a_structure_beside_it():
    save("a.dcd")
    with pytest.raises(ValueError, match=facts("atoms", "name")):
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
    with pytest.raises(ValueError, match=facts("Frame 2", "3 atoms")):
        toral.read("a.xyz")
    np.savetxt("a.xyz", PLACES[:, 0])
    assert np.array_equal(toral.read("a.xyz"), PLACES[:, 0])


@pytest.mark.parametrize(
    ("name", "step", "unit"), [("a.trr", 2, "ps"), ("a.gro", 2, "ps"), ("a.lammpstrj", 10, "steps")]
)
def test_a_trajectory_is_known_by_its_contents_and_has_its_times(name, step, unit):
    save(name, box=30)
    data = toral.read(Path(name).rename("dump.out"))
    assert (data.carried["time"].tolist(), data.time_unit) == (
        list(range(0, 20 * step, step)),
        unit,
    )


@pytest.mark.parametrize("name", ["a.gro", "a.lammpstrj"])
@pytest.mark.parametrize("ending", ["", "\n \n\n"])
def test_any_ending_of_a_text_trajectory(name, ending):
    save(name, box=30)
    Path(name).write_text(Path(name).read_text().rstrip() + ending)
    assert np.allclose(toral.read(name).points, PLACES.reshape(20, 12), atol=0.01)


def test_ambers_netcdf_has_its_times_and_stays_a_plain_array_on_request():
    save("a.nc", box=30)
    with netcdf_file("a.nc", "a") as root:
        root.createVariable("time", "f", ("frame",))[:] = np.arange(20) / 2
    assert toral.read("a.nc").carried["time"][-1] == 9.5
    assert toral.read("a.nc", array="cell_lengths").points.tolist() == [[30] * 3] * 20


def save_dump(ids_by_frame):
    """With shuffled atoms and scaled places."""
    rng, text = np.random.default_rng(0), ""
    for step, (atoms, ids) in enumerate(zip(PLACES, ids_by_frame, strict=False)):
        text += f"ITEM: TIME\n{step / 2}\nITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n4\n"
        text += "ITEM: BOX BOUNDS pp pp pp\n" + "0 20\n" * 3 + "ITEM: ATOMS type id xs ys zs\n"
        for j in rng.permutation(4):
            text += f"{j % 2 + 1} {ids[j]} " + " ".join(map(str, atoms[j] / 20)) + "\n"
    Path("a.dump").write_text(text)


@pytest.mark.parametrize("ids", [(1, 2, 3, 4), (98, 99, 100, 101), (1, 2, 4, 10**10), (0, 1, 2, 3)])
def test_a_dump_has_its_atoms_in_the_order_of_their_ids(ids):
    save_dump([ids] * 20)
    assert np.allclose(toral.read("a.dump").points, PLACES.reshape(20, 12))
    assert np.allclose(toral.read("a.dump", atoms='type "2"'), PLACES[:, 1::2].reshape(20, 6))
    with pytest.raises(ValueError, match=facts("elements")):
        toral.read("a.dump", atoms="not type H")


@pytest.mark.parametrize(
    ("ids", "message"), [((5, 6, 7, 9), "Frame 2 has other atoms"), ((5, 6, 7, 7), "same id")]
)
def test_a_dump_whose_atoms_change_is_refused(ids, message, said_of):
    save_dump([(5, 6, 7, 8), ids])
    assert message in said_of("a.dump")


def test_a_dump_of_velocities_is_refused(said_of):
    save_dump([(1, 2, 3, 4)])
    Path("a.dump").write_text(Path("a.dump").read_text().replace("xs ys zs", "vx vy vz"))
    assert "holds no positions" in said_of("a.dump")


def save_gro(places, atoms, decimals=3, velocity=()):
    with open("a.gro", "w") as file:
        for frame in places:
            print("", len(atoms), sep="\n", file=file)
            for j, ((residue, name), place) in enumerate(zip(atoms, frame, strict=True), 1):
                numbers = "".join(f"{x:{decimals + 5}.{decimals}f}" for x in [*place, *velocity])
                print(f"{j:5}{residue:5}{name:>5}{j:5}{numbers}", file=file)
            print("0 0 0", file=file)


@pytest.mark.parametrize("decimals", [3, 4, 5, 9])
@pytest.mark.parametrize("velocity", [(), (1, -2, 3)])
def test_gro_with_any_number_of_decimals(decimals, velocity):
    places = PLACES * [1, -1, 30]
    save_gro(places, [("MOL", name) for name in NAMES], decimals, velocity)
    error = toral.read("a.gro").points - 10 * places.reshape(20, 12)
    assert abs(error).max() < max(10.0 ** (1 - decimals), 2e-3)
    save("a.dcd")
    assert toral.read("a.dcd", atoms="O").feature_names[0] == "O3_x"


@pytest.mark.parametrize("name", ["a.gro", "a.pdb", "a.dcd"])
def test_where_a_file_gives_no_elements_they_are_guessed_from_the_names(name):
    atoms = [("SER", "CA"), ("SER", "HG"), ("SER", "1HB"), ("CA", "CA")]
    if name == "a.pdb":
        record = "ATOM  {0:5} {2:4} {1:>3}  {0:4}    " + "   1.000" * 3 + "  1.00  0.00" + " " * 12
        lines = [record.format(j, *atom) for j, atom in enumerate(atoms, 1)]
        Path(name).write_text("\n".join([*lines, "END\n"]))
    else:
        save_gro(PLACES, atoms), save("a.dcd")
    for selection in ("not type H", "type != H", "type C Ca", "mass > 2"):
        data = toral.read(name, atoms=selection)
        assert data.feature_names[::3] == ("CA1_x", "CA4_x")
        assert "HG as H" in " ".join(data.notes)
    assert toral.read(name, atoms="type Ca").feature_names[::3] == ("CA4_x",)


def test_elements_that_a_file_states_are_kept_and_an_idle_selection_is_pointed_out():
    save("a.pdb")
    Path("a.pdb").write_text(Path("a.pdb").read_text().replace(" H\n", "HG\n"))
    assert toral.read("a.pdb", atoms="type Hg").points.shape == (20, 3)
    assert toral.read("a.pdb", atoms="not type H").notes == (
        "atoms='not type H' leaves out no atom.",
    )


def test_the_library_is_silent_only_while_toral_reads():
    save("a.pdb")
    Path("a.pdb").write_text("NOVEL  record\n" + Path("a.pdb").read_text())
    assert len(toral.read("a.pdb")) == 20
    with pytest.warns(chemfiles.misc.ChemfilesWarning), chemfiles.Trajectory("a.pdb") as trajectory:
        trajectory.read()


@pytest.mark.parametrize("spacer", ["\n", " \n\n"])
@pytest.mark.parametrize("comment", ["", "a frame"])
def test_empty_lines_between_the_frames_of_an_xyz_file(spacer, comment):
    frames = [f"4\n{comment}\n" + "".join(f"C {x} {y} {z}\n" for x, y, z in p) for p in PLACES]
    Path("a.xyz").write_text("".join(frames[:7]) + spacer + spacer.join(frames[7:]))
    assert np.allclose(toral.read("a.xyz").points, PLACES.reshape(20, 12))


@pytest.mark.parametrize("records", ["CONECT    1    2\n" * 400, "MASTER        0    0\n"])
@pytest.mark.parametrize("end", ["END\n", ""])
def test_the_records_after_an_ensembles_last_model_are_no_frame(records, end):
    save("a.pdb")
    models = Path("a.pdb").read_text().rpartition("ENDMDL\n")[0]
    Path("a.pdb").write_text(models + "ENDMDL\n" + records + end)
    data = toral.read("a.pdb")
    assert (len(data), data.notes) == (20, ())


def dimer(rng, turns):
    """Two chains side by side, each of whose ends is far from the other's start."""
    chain = np.c_[np.linspace(-17, 17, 24), rng.normal(0, 0.5, (24, 2))]
    both = np.r_[chain, np.add(chain, [0, 0, 7])]
    drift = rng.normal(0, 4, (60, 1, 3)).cumsum(axis=0)
    rotations = Rotation.from_rotvec(rng.normal(0, turns, (60, 3))).as_matrix()
    return both @ rotations + drift + rng.normal(0, 0.1, (60, 48, 3))


@pytest.mark.parametrize("box", [np.eye(3) * 55, [[55, 0, 0], [0, 55, 0], [27.5, 27.5, 45]]])
@pytest.mark.parametrize("turns", [0, 3])
@pytest.mark.parametrize("wrapped", ["not", "by atom", "by molecule"])
@pytest.mark.parametrize("n_ions", [0, 50])
def test_a_dimer_comes_out_whole_however_it_was_wrapped(box, turns, wrapped, n_ions):
    rng, box = np.random.default_rng(1), np.array(box)
    true = dimer(rng, turns)
    centres = true.reshape(60, 2, 24, 3).mean(axis=2).repeat(24, axis=1)
    anchors = {"not": 0 * true, "by atom": true, "by molecule": centres}[wrapped]
    filed = true - np.floor(anchors @ np.linalg.inv(box)) @ box
    filed = np.hstack([filed, rng.random((60, n_ions, 3)) @ box])
    found = made_whole(filed, np.tile(box.T, (60, 1, 1)), notes := [])
    assert np.allclose(np.diff(found[:, :48], axis=1), np.diff(true, axis=1))
    assert bool(notes) == (wrapped != "not")


@pytest.mark.parametrize("diffusion", [0.05, 3])
def test_a_box_of_water_has_whole_molecules_and_stays_a_box(diffusion):
    rng = np.random.default_rng(2)
    lattice = np.indices((6, 6, 6)).reshape(3, -1).T * 3.1
    oxygens = lattice + rng.normal(0, diffusion, (30, 216, 3)).cumsum(axis=0)
    water = np.array([[0, 0, 0], [0.76, 0.59, 0], [-0.76, 0.59, 0]])
    filed = (oxygens[:, :, None] + water).reshape(30, -1, 3) % 18.6
    found = made_whole(filed, np.tile(np.eye(3) * 18.6, (30, 1, 1)), []).reshape(30, 216, 3, 3)
    assert np.allclose(found - found[:, :, :1], water)
    assert np.ptp(found) < 2 * 18.6


def test_a_molecule_that_is_larger_than_its_crystals_cell_is_left_alone():
    places = dimer(np.random.default_rng(3), 0.02)
    assert made_whole(places, np.tile(np.eye(3) * 12, (60, 1, 1)), []) is places
