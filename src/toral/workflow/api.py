"""`toral.fit`, `toral.fit_each` and `toral.transform`."""

from typing import TYPE_CHECKING, Any

from toral.runtime.progress import is_watched
from toral.workflow.each import run_each
from toral.workflow.fitting import run_fit
from toral.workflow.messages import Messages
from toral.workflow.options import each_options, fit_options, transform_options
from toral.workflow.result import Result
from toral.workflow.transforming import run_transform

if TYPE_CHECKING:
    import pandas as pd


def fit(source: Any, **flags: Any) -> Result:
    """Find the circles in a file or an object, and give each row its angles.

    It does all that the command ``toral fit`` does: it reads the source, sets aside times and
    labels, chooses between points and a series, preprocesses, fits, and streams what is large.

    Parameters
    ----------
    source : path or object
        A file or folder that `read` takes; or an array, a sparse matrix, a memory-mapped, HDF5,
        Zarr or Dask array, or an object of pandas, polars, xarray, pynapple, AnnData or MNE.
    **flags
        The command's flags, with ``_`` for ``-``: ``--missing-value -999`` is
        ``missing_value=-999``, ``--paper`` is ``paper=True``, and ``--no-series`` is
        ``series=False``. Lists may be Python's, and `groups`, `known` and `align` may
        hold a value for each row. Nothing is written unless `output`, `model`, `report`, `tuning`
        or `cycles` names a file, and nothing is printed unless ``quiet=False`` or ``json=True``.

    Returns
    -------
    Result
        With `table`, `model` and `notes`. It prints as the summary. If there is no circle, the
        table has no angles, and a `NoCircleWarning` says so.

    Examples
    --------
    >>> import numpy as np, pandas as pd, toral
    >>> level = np.cos(2 * np.pi * np.arange(1000) / 12.42)
    >>> level += np.random.default_rng(0).normal(0, 0.3, 1000)
    >>> tide = pd.DataFrame({"time": pd.date_range("2020", periods=1000, freq="h"), "level": level})
    >>> result = toral.fit(tide, units="degrees", uncertainty=True)
    >>> list(result.table), result.model.periods_.round(2), result.model.time_unit_
    (['time', 'angle_1', 'sd_1'], array([12.42]), 'h')
    """
    return run_fit(source, fit_options(flags), _messages(flags))


def fit_each(sources: Any, by: str | int | None = None, **flags: Any) -> "pd.DataFrame":
    """Fit many recordings, each on its own and on all cores, and list what was found.

    It does all that the command ``toral fit-each`` does.

    Parameters
    ----------
    sources : folder, pattern, list, dict or table
        Anything that `fit` takes, in a list or by name in a dict. A folder stands for the
        recordings in it, and so does a pattern such as ``"stars/*.csv"``.
    by : str, optional
        The column that says which recording each row of a table belongs to.
    **flags
        Those of `fit`, except the ones that write files. `output` is the summary's file, which is
        kept up to date. `angles` is a folder that gets a table of angles for each recording.
        `scheduler` is the address of a Dask cluster to fit them on.

    Returns
    -------
    pandas.DataFrame
        A row for each `recording` and `angle`, with its `p`, `share`, `period` and `period_error`
        as in ``evidence_``, and the `unit` of those two. A recording that has no circle, or that
        fails, has one row with no angle, and `error` says why. After Ctrl-C it holds those that
        were finished, with a warning; or else the `output` does.

    Examples
    --------
    >>> import numpy as np, toral
    >>> hours, noise = np.arange(1000), np.random.default_rng(0).normal(0, 0.3, 1000)
    >>> sources = {"tide": np.cos(2 * np.pi * hours / 12.42) + noise, "lake": noise}
    >>> toral.fit_each(sources, jobs=1)[["recording", "angle", "period", "error"]].round(2)
      recording    angle  period                 error
    0      tide  angle_1   12.42                  None
    1      lake     None     NaN  No circle was found.
    """
    quiet = flags.get("quiet")
    shown = is_watched() if quiet is None else not quiet
    return run_each(sources, each_options(by, flags), _messages(flags), shown)


def transform(model: Any, source: Any, **flags: Any) -> Result:
    """Give the rows of a file or an object their angles under a fitted model.

    It does all that the command ``toral transform`` does: it reads the source as the fitted one was
    read, matches its columns by name, and checks its rate.

    Parameters
    ----------
    model : model, result of `fit`, or path
        Also any fitted estimator of angles, or a scikit-learn pipeline that ends in one.
    source : path or object
        As for `fit`.
    **flags
        The flags of ``toral transform``, given as for `fit`.

    Returns
    -------
    Result

    Examples
    --------
    >>> import toral
    >>> X, _ = toral.datasets.circle(500)
    >>> model = toral.fit(X[:400]).model
    >>> toral.transform(model, X[400:], units="turns").table.shape
    (100, 1)
    """
    return run_transform(model, source, transform_options(flags), _messages(flags))


def _messages(flags: dict[str, Any]) -> Messages:
    return Messages(quiet=flags.get("quiet") is not False)
