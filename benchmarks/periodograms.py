"""Light curves: a whole fit against periodograms, and many fits against a loop."""

import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from isolation import timed
from sections import Table

N_TERMS = 3


def _stars(run: Any) -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Times, values and errors: of all the real light curves, or else of simulated ones."""
    from uneven import WITH_PERIODS

    stars = {}
    for path in sorted(run.data.glob("uneven/*.npz")) if run.data else ():
        with np.load(path) as file:
            errors = file.get("errors", np.ones(file["values"].shape))
            stars[path.stem] = file["times"], file["values"], errors
    for seed in () if stars else range(40):
        times, values, _ = WITH_PERIODS["sawtooth, sparse"](np.random.default_rng(seed))
        stars[f"simulated_{seed}"] = times, values[:, None], np.ones((len(times), 1))
    return dict(list(stars.items())[:: 10 if run.quick else 1])


def star(run: Any) -> Table:
    """The whole fit of each light curve, against nifty-ls on the frequencies that Toral searches.

    That computes only a three-term periodogram of the fullest band, on all the cores.
    """
    import nifty_ls

    from toral import TemporalCoordinates
    from toral.search.periodic.peaks import FrequencyRange

    warnings.simplefilter("ignore")
    seconds = []
    for times, values, errors in _stars(run).values():
        grid = FrequencyRange.of(times, (0, np.inf)).grid.frequencies
        band = np.isnan(values).sum(axis=0).argmin()
        there = ~np.isnan(values[:, band])
        one = [np.asarray(a, float)[there] for a in (times, values[:, band], errors[:, band])]
        ours = partial(TemporalCoordinates().fit, values, times=times, errors=errors)
        peer = partial(
            nifty_ls.lombscargle, *one, fmin=grid[0], fmax=grid[-1], Nf=len(grid), nterms=N_TERMS,
            backend="finufft_chi2",
        )  # fmt: skip
        seconds.append([timed(ours, 3), timed(peer, 3)])
    ratios = np.divide(*np.transpose(seconds))
    yield ["light curves", "Toral", "longest", "nifty-ls", "median ratio"]
    (own, peers), longest = np.median(seconds, axis=0), max(seconds)[0]
    yield [
        str(len(ratios)),
        *(f"{s:.2g} s" for s in (own, longest, peers)),
        f"{np.median(ratios):.1f}×",
    ]


def many_stars(run: Any) -> Table:
    """`fit_each` on the light curves as files, against a loop of `toral.fit` on one thread.

    Its first call also starts the workers, which later ones use again.
    """
    import pandas as pd

    import toral

    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        for name, (times, values, errors) in _stars(run).items():
            bands = pd.DataFrame(values).add_prefix("mag")
            spreads = pd.DataFrame(errors).add_prefix("mag").add_suffix("_err")
            bands.join(spreads).assign(time=times).to_csv(f"{folder}/{name}.csv", index=False)
        paths = sorted(Path(folder).iterdir())
        toral.fit(paths[0], jobs=1)
        marks, singles = [time.perf_counter()], {}
        for path in paths:
            singles[path.name] = getattr(toral.fit(path, jobs=1).model, "periods_", [])
        for _ in range(2):
            marks.append(time.perf_counter())
            summary = toral.fit_each(folder, quiet=True)
    loop, first, later = np.diff([*marks, time.perf_counter()])
    found = summary.dropna(subset="angle").groupby("recording")["period"].agg(list)
    agrees = all(np.array_equal(found.get(n, []), p, equal_nan=True) for n, p in singles.items())
    yield ["files", "loop", "first call", "speed-up", "later call", "speed-up", "same periods"]
    cells = [cell for s in (first, later) for cell in (f"{s:.3g} s", f"{loop / s:.2f}×")]
    yield [str(len(paths)), f"{loop:.3g} s", *cells, run.check(agrees, "the stars' periods")]
