"""A molecule's bonds and dihedral angles, from its coordinates alone."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

MAX_LENGTH_VARIATION = 0.1  # of a bond over the frames, relative; thermal motion gives about 0.03
MIN_BEND = 0.25  # the mean sine of a bond angle: about a straighter one, no dihedral is defined
_N_NEAREST, _MAX_FRAMES = 12, 200


def bonds_of(frames: NDArray) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The pairs of atoms, and their mean lengths. `frames` are (n, atoms, 3).

    A bond keeps its length, and no third atom is nearer to both its ends (the relative
    neighbourhood graph; Toussaint 1980). So the two hydrogens of a methylene are not bonded.
    """
    frames, n_atoms = frames[:: -(-len(frames) // _MAX_FRAMES)].astype(float), frames.shape[1]
    around = KDTree(frames[0]).query(frames[0], range(2, min(_N_NEAREST, n_atoms) + 1))[1]
    pairs, lengths = [], []
    for atom, others in enumerate(around):
        own = np.linalg.norm(frames[:, others] - frames[:, [atom]], axis=2)
        among = np.linalg.norm(frames[:, others, None] - frames[:, None, others], axis=3).mean(
            axis=0
        )
        means = own.mean(axis=0)
        has_shortcut = (np.maximum(means, among) < means[:, None]).any(axis=1)
        is_bond = (others > atom) & ~has_shortcut & (own.std(axis=0) < MAX_LENGTH_VARIATION * means)
        pairs += [(atom, other) for other in others[is_bond]]
        lengths += means[is_bond].tolist()
    return np.array(pairs, np.intp).reshape(-1, 2), np.array(lengths)


def dihedral_atoms(frames: NDArray, bonds: NDArray[np.intp]) -> NDArray[np.intp]:
    """Four atoms for each bond that has a further one at both ends, in the order of the atoms.

    The outer ones are those with the most bonds, so a chain is measured along itself.
    """
    frames = frames[:: -(-len(frames) // _MAX_FRAMES)]
    neighbors: list[list[int]] = [[] for _ in range(frames.shape[1])]
    for first, second in bonds.tolist():
        neighbors[first].append(second)
        neighbors[second].append(first)

    def beyond(near: int, far: int) -> list[int]:
        others = sorted(set(neighbors[near]) - {far}, key=lambda j: (-len(neighbors[j]), j))
        axis = _unit(frames[:, far] - frames[:, near])[:, None]
        sines = np.linalg.norm(np.cross(axis, _unit(frames[:, others] - frames[:, [near]])), axis=2)
        return [
            atom for atom, sine in zip(others, sines.mean(axis=0), strict=True) if sine > MIN_BEND
        ]

    found = [
        [*beyond(second, third)[:1], second, third, *beyond(third, second)[:1]]
        for second, third in sorted(bonds.tolist())
    ]
    return np.array([atoms for atoms in found if len(set(atoms)) == 4], np.intp).reshape(-1, 4)


def dihedral_angles(frames: NDArray, atoms: NDArray[np.intp]) -> NDArray[np.float64]:
    """(frames, dihedrals) in radians, as IUPAC has them: 0 is cis, and clockwise is positive."""
    first, axis, last = np.moveaxis(np.diff(frames[:, atoms].astype(float), axis=2), 2, 0)
    near, far = np.cross(first, axis), np.cross(axis, last)
    return np.arctan2(np.vecdot(np.cross(near, far), _unit(axis)), np.vecdot(near, far))


def _unit(vectors: NDArray) -> NDArray[np.float64]:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-30))
