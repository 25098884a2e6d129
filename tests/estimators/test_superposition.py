import numpy as np
import pytest
from facts import facts
from scipy.spatial.transform import Rotation

import toral

RNG = np.random.default_rng(0)
CORE = RNG.normal(size=(5, 3))
TURN = RNG.uniform(0, 2 * np.pi, (300, 6))
ROTOR = np.stack([3 * np.cos(TURN), 3 * np.sin(TURN), np.full_like(TURN, 3)], axis=2)
STILL = np.concatenate([CORE + RNG.normal(0, 0.02, (300, 5, 3)), ROTOR], axis=1)
MOVED = STILL @ Rotation.random(300, 0).as_matrix() + RNG.normal(0, 9, (300, 1, 3))


def test_the_rigid_part_is_found_though_most_atoms_turn():
    model = toral.Superposition().fit(MOVED)
    assert model.weights_[:5].sum() > 0.99
    assert model.transform(MOVED).reshape(MOVED.shape)[:, :5].std(axis=0).max() < 0.03


def test_new_frames_are_aligned_alike_after_saving_and_never_mirrored(tmp_path):
    toral.save(model := toral.Superposition().fit(MOVED.reshape(300, -1)), tmp_path / "m.toral")
    assert np.allclose(toral.load(tmp_path / "m.toral").transform(STILL), model.transform(MOVED))
    mirrored = model.transform(-STILL).reshape(STILL.shape)
    volumes = (np.linalg.det(frames[:, 1:4] - frames[:, :1]) for frames in (mirrored, -STILL))
    assert np.allclose(*volumes)


@pytest.mark.parametrize("shape", [(9, 10), (9, 6), (9, 3, 4)])
def test_what_is_not_atoms_is_refused(shape):
    with pytest.raises(ValueError, match=facts(3, "atoms")):
        toral.Superposition().fit(np.ones(shape))
