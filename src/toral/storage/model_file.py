"""The model file: a zip archive of a JSON manifest and .npy arrays. It holds no code."""

import json
import os
import zipfile
from collections.abc import Callable, Mapping
from typing import IO, Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

import toral
from toral.files.arrays import load_npy
from toral.files.atomic import atomic_path, naming
from toral.recording.limits import check_expansion
from toral.runtime.wording import quoted
from toral.storage.codec import UnknownTagError, decode, encode, record_classes
from toral.storage.migrations import migrate

FORMAT, VERSION = "toral-model", 4
_MANIFEST = "manifest.json"
_MAX_MANIFEST = 2**27


class _Refusal(ValueError):
    """A reason for not loading that is not damage."""


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a fitted model, atomically. The same model always gives the same bytes.

    Parameters
    ----------
    model : estimator
        Any fitted estimator of Toral's, a result of `load`, or a `Pipeline` of those with
        `StandardScaler`, `PCA` and `SlidingWindow`. A metric that is a function cannot be saved.
    path : path
        By convention it ends in ".toral".

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from toral import SparseToroidalCoordinates
    >>> t = np.arange(8) * np.pi / 4
    >>> X = np.c_[np.cos(t), np.sin(t)]
    >>> model = SparseToroidalCoordinates().fit(X)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(model, pathlib.Path(folder, "circle.toral"))
    ...     again = load(pathlib.Path(folder, "circle.toral"))
    >>> np.array_equal(again.transform(X), model.transform(X))
    True
    """
    if not hasattr(model, "transform"):
        raise ValueError(f"The model is a {type(model).__name__}. Call save(estimator, path).")
    tree, arrays = encode(model)
    check_is_fitted(model)
    manifest = {"format": FORMAT, "version": VERSION, "toral": toral.__version__, "model": tree}
    with atomic_path(path) as partial, naming(path), zipfile.ZipFile(partial, "w") as archive:
        archive.writestr(_entry(_MANIFEST), json.dumps(manifest, indent=1, allow_nan=False))
        for name, array in arrays.items():
            with archive.open(_entry(name), "w", force_zip64=array.nbytes > 2**30) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def _entry(name: str) -> zipfile.ZipInfo:
    entry = zipfile.ZipInfo(name)  # Dated 1980, and not compressed.
    entry.create_system, entry.external_attr = 3, 0o644 << 16
    return entry


def load(path: str | os.PathLike[str]) -> Any:
    """Read a model that `save` or ``toral fit --model`` wrote. No code in the file is run.

    Returns
    -------
    estimator
        The fitted model, whose `transform` repeats the saved one's bit for bit. A model from the
        command takes the raw rows, and matches a data frame's columns by name.

    Raises
    ------
    ValueError
        If the file is damaged, is not a model, or needs a newer Toral.

    See Also
    --------
    save : With an example.
    """
    name = os.fspath(path)
    with open(path, "rb") as file:
        try:
            return _read(file)
        except _Refusal as error:
            raise ValueError(f"{name} {error}") from None
        except UnknownTagError as error:
            raise ValueError(
                f"{name} holds a {quoted(error)}, which Toral {toral.__version__} does not know. "
                "If a newer Toral wrote it, upgrade."
            ) from None
        except Exception as error:  # Whatever a damaged archive or manifest leads to.
            raise ValueError(
                f"{name} is truncated or damaged ({str(error).rstrip('.')}). Copy or fit it again."
            ) from error


def _records_of(version: int) -> Mapping[str, Callable[..., Any]]:
    if version == VERSION:
        return record_classes()
    from toral.storage.version_3 import RECORDS  # It loads every estimator.

    return RECORDS


def _read(file: IO[bytes]) -> Any:
    foreign = _Refusal("is not a Toral model. Make one with `toral fit --model` or toral.save.")
    if not b"PK\x03\x04".startswith(file.read(4)):
        raise foreign
    with zipfile.ZipFile(file) as archive:
        if _MANIFEST not in archive.namelist():
            raise foreign
        sizes = {member.filename: member.file_size for member in archive.infolist()}
        check_expansion(os.fstat(file.fileno()).st_size, sum(sizes.values()))
        if sizes[_MANIFEST] > _MAX_MANIFEST:
            raise foreign
        manifest = json.loads(archive.read(_MANIFEST))
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise foreign
        if manifest["version"] > VERSION:
            raise _Refusal(
                f"is in the newer format version {manifest['version']}, and Toral "
                f"{toral.__version__} reads up to version {VERSION}. Upgrade Toral."
            )

        def load_array(name: str) -> np.ndarray:
            with archive.open(name) as member:
                array = load_npy(member, sizes[name])
                if member.read(1):  # The checksum is only compared at the end.
                    raise ValueError(f"{name} is longer than its array")
            return array.astype(array.dtype.newbyteorder("="), copy=False)

        migrate(manifest["model"], manifest["version"])
        model = decode(manifest["model"], load_array, _records_of(manifest["version"]))
    check_is_fitted(model)
    return model
