"""What the kind and the shape of a recording call for, before it is fitted."""

from typing import Any

import numpy as np

from toral.cohomology.graph import component_roots
from toral.errors import warn
from toral.geometry.bonds import bonds_of, dihedral_atoms
from toral.geometry.euclidean import dense
from toral.preprocessing.normalization import are_counts
from toral.recording.recording import Recording
from toral.runtime.wording import counted, option
from toral.workflow.messages import Messages

MAX_BOND_ANGSTROMS = 2.1  # as that of a disulfide


def preprocessing_for(
    recording: Recording, given: dict[str, Any], keep_counts: bool, messages: Messages
) -> dict[str, Any]:
    """The steps that were asked for, and those that the kind of data calls for."""
    normalize = given["normalize"]
    if normalize is None:
        normalize = (
            recording.kind == "expression" and not keep_counts and are_counts(recording.read())
        )
        if normalize:
            messages.note(
                "The values are raw counts, so each row is scaled to the median total, and "
                f"log(1 + x) is taken. To fit them as they are, add {option('normalize=False')}."
            )
    steps = {**given, "normalize": normalize, "superpose": bool(given["superpose"])}
    if recording.kind != "molecule" and not given["superpose"]:
        return steps
    axes = all(name.endswith("xyz"[j % 3]) for j, name in enumerate(recording.feature_names or ()))
    if recording.n_features < 9 or not axes:
        raise ValueError(
            "A molecule needs x, y and z of at least 3 atoms. Choose them with "
            f"{option('atoms=LIST')}."
        )
    if not _has_bonds(recording) if given["superpose"] is None else given["superpose"]:
        messages.note("The frames are superposed on the molecule's most rigid part.")
        return {**steps, "superpose": True}
    messages.note(
        "The features are the cosine and the sine of each bond's dihedral angle. For superposed "
        f"coordinates, add {option('superpose=True')}."
    )
    return {**steps, "dihedrals": True}


def _has_bonds(recording: Recording) -> bool:
    """Covalent ones, that join all the atoms. Beads and alpha carbons are farther apart."""
    frames = dense(recording.read())
    frames = frames[~np.isnan(frames).any(axis=1)].reshape(-1, recording.n_features // 3, 3)
    if not len(frames) or set(recording.units or ()) != {"Å"}:
        return False
    bonds, lengths = bonds_of(frames)
    if not len(dihedral_atoms(frames, bonds)) or np.median(lengths) > MAX_BOND_ANGSTROMS:
        return False
    # Dihedrals would not show one molecule going round another.
    return not component_roots(frames.shape[1], bonds).any()


def check_shape(recording: Recording, distances: bool) -> None:
    """Point out the option that the data's shape calls for."""
    n_rows, width = recording.values.shape
    if distances:
        if width == 1:
            raise ValueError(
                "The distances are a single column. Save a matrix: SciPy's squareform makes one."
            )
        return
    if width == 1:
        raise ValueError(
            f"A single column cannot hold a circle as points. Fit it with {option('series=True')} "
            f"alone, or add {option('window=N')}, with N about the rows in one period."
        )
    if n_rows < 4 <= width:
        remedy = f"If the samples are the columns, add {option('transpose=True')}."
        if recording.sample_shape or recording.kind == "molecule":
            remedy = "Give more frames, or an array whose first axis counts them."
        raise ValueError(f"There are {width:,} columns and only {counted(n_rows, 'row')}. {remedy}")
    if n_rows == width and recording.values.in_memory:
        corner = dense(recording.read(slice(100))[:, :100])
        if not corner.diagonal().any() and np.allclose(corner, corner.T):
            warn(
                "The input looks like a distance matrix. If it is one, add "
                f"{option('distances=True')}."
            )
