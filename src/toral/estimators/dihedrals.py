"""A molecule's conformations, as the dihedral angles of its bonds."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils.validation import check_is_fitted

from toral.estimators.base import RecordingTransformer
from toral.estimators.superposition import coordinates_of
from toral.geometry.bonds import bonds_of, dihedral_angles, dihedral_atoms
from toral.runtime.threads import blocks


class Dihedrals(RecordingTransformer):
    """Give the cosine and the sine of one dihedral angle for each bond of a molecule.

    The bonds are the pairs of nearest atoms whose distance stays the same, so no topology is
    needed. `ToroidalCoordinates` then takes each dihedral that goes all round as an angle. A row is
    x, y, z of each atom in turn; the shape (n, atoms, 3) will do too.

    Attributes
    ----------
    atoms_ : ndarray of int, of shape (n_dihedrals, 4)
        The atoms of each dihedral, from 0. The middle two are its bond.
    n_features_in_ : int

    Examples
    --------
    >>> turned = np.array([[1, 0, 0], [0, 0, 0], [0, 0, 1], [0, 1, 1]])
    >>> model = Dihedrals().fit([turned])
    >>> model.transform([turned]).round(), model.get_feature_names_out().tolist()
    (array([[0., 1.]]), ['cos_1-2-3-4', 'sin_1-2-3-4'])
    """

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Find the bonds, and choose four atoms for each."""
        frames = coordinates_of(self._recording(X, fitting=True))
        bonds = bonds_of(frames)[0]
        if not len(atoms := dihedral_atoms(frames, bonds)):
            raise ValueError(
                f"The {frames.shape[1]:,} atoms have {len(bonds):,} bond(s), and no four are "
                "bonded in a bent chain, so there is no dihedral. Use Superposition instead."
            )
        self.atoms_ = atoms
        return self

    def transform(self, X: ArrayLike) -> Any:
        """Of shape (n_frames, 2 × n_dihedrals): the cosine and the sine of each in turn."""
        check_is_fitted(self)
        recording = self._recording(X, fitting=False)
        frames = coordinates_of(recording)
        pieces = blocks(len(frames), 2**18 // len(self.atoms_))
        angles = np.vstack([dihedral_angles(frames[rows], self.atoms_) for rows in pieces])
        return self._output(np.exp(1j * angles, order="C").view(np.float64), recording)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[np.object_]:
        """Such as "cos_C1-C2-C3-C4", from columns named "C1_x"; or with the atoms' numbers."""
        columns = self._input_feature_names(input_features)[::3].tolist()
        are_named = all(name.endswith("_x") for name in columns)
        names = [
            name.removesuffix("_x") if are_named else str(j + 1) for j, name in enumerate(columns)
        ]
        chains = ["-".join(names[atom] for atom in atoms) for atoms in self.atoms_.tolist()]
        return np.array([f"{part}_{chain}" for chain in chains for part in ("cos", "sin")], object)
