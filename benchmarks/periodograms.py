"""The whole fit of a star, against periodograms over the same frequencies."""

from typing import Any

import numpy as np
from isolation import timed
from sections import Table

N_TERMS = 3


def star(run: Any) -> Table:
    """The peers only compute a three-term periodogram, on the frequencies that Toral searches.

    astropy uses `fastchi2`, its quickest method with several terms, and nifty-ls all the cores.
    """
    import nifty_ls
    from astropy.timeseries import LombScargle
    from uneven import WITH_PERIODS

    from toral import TemporalCoordinates
    from toral.search.periodic.peaks import FrequencyRange

    yield ["star", "rows", "frequencies", "Toral", "astropy", "speed-up", "nifty-ls", "agree"]
    times, values, _ = WITH_PERIODS["sawtooth, sparse"](np.random.default_rng(0))
    stars = {"simulated": (times, values[:, None], np.ones((len(times), 1)))}
    for name in ("rr_lyrae_016", "linear_algol", "double_mode_cepheid") if run.data else ():
        with np.load(run.data / "uneven" / f"{name}.npz") as file:
            stars[name.replace("_", " ")] = file["times"], file["values"], file["errors"]
    for name, (times, values, errors) in stars.items():
        grid = FrequencyRange.of(times, (0, np.inf)).grid.frequencies
        # The peers take one band, the fullest.
        band = np.isnan(values).sum(axis=0).argmin()
        there = ~np.isnan(values[:, band])
        one = [np.asarray(a, float)[there] for a in (times, values[:, band], errors[:, band])]

        def ours(times: Any = times, values: Any = values, errors: Any = errors) -> np.ndarray:
            return TemporalCoordinates().fit(values, times=times, errors=errors).periods_

        def astropy(one: Any = one, grid: Any = grid) -> np.ndarray:
            periodogram = LombScargle(*one, nterms=N_TERMS)
            return periodogram.power(grid, method="fastchi2", assume_regular_frequency=True)

        def nifty(one: Any = one, grid: Any = grid) -> np.ndarray:
            limits = {"fmin": grid[0], "fmax": grid[-1], "Nf": len(grid)}
            return nifty_ls.lombscargle(
                *one, **limits, nterms=N_TERMS, backend="finufft_chi2"
            ).power

        ratio = (
            ours()[0] * grid[np.nanargmax(nifty())]
        )  # An eclipsing pair peaks at half its orbit.
        seconds, peer, other = timed(ours, 3), timed(astropy, 1), timed(nifty, 3)
        sizes = [f"{len(times):,}", f"{len(grid):,}"]
        cells = [f"{seconds:.2g} s", f"{peer:.3g} s", f"{peer / seconds:.0f}×", f"{other:.2g} s"]
        agrees = min(abs(ratio - 1), abs(ratio - 2)) < 1e-3
        yield [name, *sizes, *cells, run.check(agrees, "the period")]
