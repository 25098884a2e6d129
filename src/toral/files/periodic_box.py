"""Undo the cuts of a periodic box, with no list of bonds.

Atoms that follow each other in the file, and are close in every frame, are one molecule. Each
molecule is made whole, and then those that are not solvent are put beside each other. Either step
is taken only if it steadies the distances, since a crystal's cell may be smaller than its molecule.
"""

import numpy as np

# In ångströms, within which an atom is linked to the next: from a side chain's end to the next
# residue, down to a bond. A shorter one is tried where the links run through a whole box of liquid.
LINK_LENGTHS = (12.0, 6.0, 3.0, 1.7)
MAX_LINK_SHARE = 0.25  # of the box's width: by chance, unrelated atoms are seldom always so close
MAX_VARIANCE_RATIO = 0.5  # of the distances, after a step to before it
MAX_SOLVENT_ATOMS = 4  # in an ion or a water, beside larger molecules
MAX_SOLUTE_COPIES = 32  # more molecules of one size are solvent, or a membrane
MIN_COMPACTNESS = 0.5  # the mean resultant length of the molecules' places round the box, if few


def made_whole(places: np.ndarray, cells: np.ndarray, notes: list[str]) -> np.ndarray:
    """`places` are frames × atoms × 3, and each of `cells` has the box's edges as its columns."""
    if places.shape[1] < 2 or not (abs(np.linalg.det(cells)) > 1).all():
        return places
    boxes = cells.transpose(0, 2, 1)
    images, starts = _whole_molecules(places, boxes)
    was_cut = np.asarray(images.any(axis=(0, 2)))
    images += _joined_solutes(places + images @ boxes, boxes, starts, was_cut)
    if not images.any():
        return places
    notes.append("Molecules that cross the faces of the periodic box are made whole.")
    return np.asarray(places + images @ boxes)


def _whole_molecules(places: np.ndarray, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By how many boxes to move each atom in each frame; and each molecule's first atom."""
    inverses, steps = np.linalg.inv(boxes), np.diff(places, axis=1)
    crossings = np.rint(steps @ inverses)
    lengths = np.linalg.norm(steps - crossings @ boxes, axis=2)
    longest, width = lengths.max(axis=0), 1 / np.linalg.norm(inverses, axis=1).max()
    is_link, is_open = longest < MAX_LINK_SHARE * width, np.ones(len(longest), bool)
    first_frame = np.r_[[[0, 0, 0]], (steps[0] @ inverses[0] - crossings[0]).cumsum(axis=0)]
    for length in LINK_LENGTHS:
        is_link &= ~is_open | (longest < length)
        starts = np.flatnonzero(np.r_[True, ~is_link])
        molecules = np.r_[0, np.cumsum(~is_link)]
        extents = np.maximum.reduceat(first_frame, starts) - np.minimum.reduceat(
            first_frame, starts
        )
        is_open = (extents.max(axis=1) > 1)[molecules[1:]]
    before = np.linalg.norm(steps[:, is_link], axis=2).var(axis=0).sum()
    if not lengths[:, is_link].var(axis=0).sum() < MAX_VARIANCE_RATIO * before:
        return np.zeros(places.shape), starts
    images = -np.pad(crossings, ((0, 0), (1, 0), (0, 0))).cumsum(axis=1)
    return images - images[:, starts[molecules]], starts


def _joined_solutes(
    places: np.ndarray, boxes: np.ndarray, starts: np.ndarray, was_cut: np.ndarray
) -> np.ndarray | float:
    """By how many boxes to move each atom, for the solutes to lie round their common centre."""
    sizes = np.diff(starts, append=places.shape[1])
    centres = np.add.reduceat(places, starts, axis=1) / sizes[:, None]
    fractions = centres @ np.linalg.inv(boxes)
    phasors = np.exp(2j * np.pi * fractions)
    solutes = _solutes(sizes, float(abs(phasors.mean(axis=1)).mean()))
    if len(solutes) < 2:
        return 0.0
    middle = np.angle(np.einsum("fmk,m->fk", phasors[:, solutes], sizes[solutes])) / (2 * np.pi)
    images, largest = np.zeros(centres.shape), solutes[sizes[solutes].argmax()]
    images[:, solutes] = np.rint(middle[:, None] - fractions[:, solutes])
    images[:, solutes] -= images[:, [largest]]
    before, after = (
        np.linalg.norm(c[:, solutes] - c[:, [largest]], axis=2).var(axis=0) @ sizes[solutes]
        for c in (centres, centres + images @ boxes)
    )
    # A molecule that was cut stays with its first atom, which may be on the far side throughout.
    are_cut = np.logical_or.reduceat(was_cut, starts)[solutes].any()
    if not after < before * (1 / MAX_VARIANCE_RATIO if are_cut else MAX_VARIANCE_RATIO):
        return 0.0
    return images.repeat(sizes, axis=1)


def _solutes(sizes: np.ndarray, compactness: float) -> np.ndarray:
    """All the molecules, if they keep together; or else those that are neither small nor many."""
    if compactness > MIN_COMPACTNESS:
        return np.arange(len(sizes))
    is_large = sizes > MAX_SOLVENT_ATOMS if sizes.max() > MAX_SOLVENT_ATOMS else True
    return np.flatnonzero(is_large & (np.bincount(sizes)[sizes] <= MAX_SOLUTE_COPIES))
