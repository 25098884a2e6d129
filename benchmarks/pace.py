"""The speed of the automatic estimators.

make bench ARGS="--data FOLDER automatic chain series long_series"
"""

import warnings
from functools import partial
from typing import Any

import numpy as np
from isolation import measure, timed
from sections import Table


def _dreimac_seconds(run: Any) -> list[tuple[Any, float]]:
    """Each prepared case, with the time of one run of DREiMac on 400 landmarks."""
    from cases import dreimac_angles, recorded, simulated

    warnings.simplefilter("ignore")
    if not hasattr(run, "dreimac_seconds"):
        cases = [*(recorded(run.data) if run.data else []), *simulated()]
        dreimac_angles(cases[-1])
        run.dreimac_seconds = [(case, timed(partial(dreimac_angles, case), 1)) for case in cases]
    return run.dreimac_seconds


def _row(label: str, ours: list[float], run: Any, theirs: float = 0) -> list[str]:
    median = np.median(ours)
    theirs = theirs or np.median([pair[1] for pair in _dreimac_seconds(run)])
    return [
        label,
        f"{median:.2f} s",
        f"{max(ours):.2f} s",
        f"{theirs:.2f} s",
        f"{median / theirs:.2f}×",
    ]


def automatic(run: Any) -> Table:
    """`ToroidalCoordinates`, against the median of one DREiMac run on each prepared case."""
    from cases import Case, dreimac_angles

    from toral import ToroidalCoordinates, datasets

    yield ["fits", "median", "longest", "DREiMac", "ratio"]
    model, X = (
        ToroidalCoordinates(),
        datasets.torus(run.size(10**6), n_components=2, n_features=20)[0],
    )
    model.fit(X)
    ours = [timed(partial(model.fit, case.points), 3) for case, _ in _dreimac_seconds(run)]
    yield _row(f"{len(ours)} prepared cases", ours, run)
    torus = Case("", *datasets.torus(2000, n_features=30))
    theirs = timed(partial(dreimac_angles, torus), 3)
    yield _row("the README's torus", [timed(partial(model.fit, torus.points), 3)], run, theirs)
    for step in (model.fit, model.transform):
        yield [
            f"`{step.__name__}`, {len(X):,} × 20",
            f"{timed(partial(step, X)):.2f} s",
            "",
            "",
            "",
        ]


def chain(run: Any) -> Table:
    """One forward-backward pass, from log-likelihoods to posteriors, against hmmlearn's."""
    from hmmlearn.base import BaseHMM
    from scipy.linalg import circulant
    from scipy.special import ive

    from toral.model.runs import Runs
    from toral.model.transitions.interface import likelihoods_of
    from toral.model.transitions.wandering import Wandering

    class Given(BaseHMM):
        def _compute_log_likelihood(self, X: np.ndarray) -> np.ndarray:
            return X

        def _compute_likelihood(self, X: np.ndarray) -> np.ndarray:
            return np.exp(X)

    yield ["rows × states", "Toral", "hmmlearn, log", "ratio", "scaling", "ratio", "agree"]
    n, ours = (
        run.size(50_000),
        Wandering(48, 1, 0.018, 1e-4),
    )  # the step is that of a mouse's heading
    rng, runs = np.random.default_rng(0), Runs.of_lengths([n])
    path = np.cumsum(rng.normal(0, ours.step, (n, 1)), axis=0) + rng.normal(0, 0.1, (n, 1))
    logs = 3 * np.cos(2 * np.pi * (path - ours.nodes.T))

    def posterior() -> np.ndarray:
        return ours.smooth(likelihoods_of(logs)[0], runs).nodes

    found, row, agrees = posterior(), [], True
    seconds = timed(posterior)
    moves = circulant(ive(np.minimum(np.arange(48), 48 - np.arange(48)), (48 * ours.step) ** 2))
    for implementation in ("log", "scaling"):
        peer = Given(48, implementation=implementation)
        peer.startprob_, peer.transmat_ = np.full(48, 1 / 48), (1 - 1e-4) * moves + 1e-4 / 48
        theirs = timed(partial(peer.predict_proba, logs))
        agrees &= np.abs(peer.predict_proba(logs) - found).sum(axis=1).mean() < 0.01
        row += [f"{theirs:.3g} s", f"{theirs / seconds:.0f}×"]
    yield [f"{n:,} × 48", f"{seconds:.3g} s", *row, run.check(agrees, "the chain")]


def series(run: Any) -> Table:
    """`TemporalCoordinates` on the raw recordings, against the same median of DREiMac's."""
    from cases import raw

    from toral import TemporalCoordinates

    yield ["fits", "median", "longest", "DREiMac", "ratio"]
    if run.data is not None:
        _dreimac_seconds(run)
        cases = [case for case in raw(run.data) if case.rate]
        fits = (partial(TemporalCoordinates().fit, c.points, groups=c.groups) for c in cases)
        yield _row(f"{len(cases)} raw recordings", [timed(fit, 3) for fit in fits], run)


def _angles_in_time(X: np.ndarray) -> np.ndarray:
    from toral import TemporalCoordinates

    return TemporalCoordinates().fit_transform(X)


def _pulse(n: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    phase = 2 * np.pi * np.arange(n) / 100 + np.cumsum(rng.normal(0, 0.01, n))
    return np.exp(4 * np.cos(phase) - 4) + rng.normal(0, 0.1, n), phase


def _spikes(n: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    heading, preferred = np.cumsum(rng.normal(0, 0.12, n)), rng.uniform(0, 2 * np.pi, 500)
    return rng.poisson(0.3 * np.exp(3 * np.cos(heading[:, None] - preferred) - 3)), heading


def long_series(run: Any) -> Table:
    """Fit plus angles. The peak is that of the whole process, input and output included."""
    from toral import datasets

    yield ["data", "time", "growth", "peak", "from truth", "right"]
    for draw, sizes in ((_pulse, (10**5, 10**6, 10**7)), (_spikes, (9000, 90_000))):
        last = None
        for n in map(run.size, sizes):
            X, true = draw(n)
            found = measure(_angles_in_time, X, partial(_angles_in_time, X[:3000]), run.timeout)
            error = datasets.error_in_degrees(found.result[:, :1], true[:, None])[0]
            name = f"{n:,} rows of {'a pulse' if X.ndim == 1 else '500 cells'}"
            growth, last = f"{found.seconds / last:.1f}×" if last else "", found.seconds
            peak = f"{found.peak:,.0f} MB"
            yield [
                name,
                f"{last:.3g} s",
                growth,
                peak,
                f"{error:.1f}°",
                run.check(error < 15, name),
            ]


def _populations(n: int, sizes: tuple[int, ...]) -> list[np.ndarray]:
    """Spikes of three grid modules, of head-direction cells, and of cells with no circle."""
    from scipy.ndimage import gaussian_filter1d

    rng = np.random.default_rng(0)
    velocity = gaussian_filter1d(rng.normal(0, 0.05, (n, 2)), 15, axis=0)
    place, rates = np.abs(velocity.cumsum(axis=0) % 3 - 1.5), []
    for spacing, size in zip((0.42, 0.59, 0.83), sizes, strict=False):
        tilts = rng.random() + np.arange(3) * 2 * np.pi / 3
        waves = 4 * np.pi / 3**0.5 / spacing * np.array([np.cos(tilts), np.sin(tilts)])
        phases, own = place @ waves, rng.uniform(0, 1.5, (size, 2)) @ waves
        bumps = (np.exp(1j * phases) @ np.exp(-1j * own).T).real
        rates.append(0.2 + 20 * np.exp(bumps - 3))
    heading = rng.normal(0, 0.2, (n, 1)).cumsum(axis=0)
    rates.append(0.5 + 20 * np.exp(3 * np.cos(heading - rng.uniform(0, 7, sizes[3])) - 3))
    states = gaussian_filter1d(rng.normal(0, 12, (n, 6)), 40, axis=0)
    rates.append(12 * np.exp(states @ rng.normal(0, 0.25, (6, sizes[4]))))
    return [rng.poisson(0.04 * hertz).astype(np.int16) for hertz in rates]


def ensembles(run: Any) -> Table:
    """Fit plus angles of five populations with seven circles: together, and one by one."""
    yield ["rows × cells", "together", "one by one", "ratio", "peak", "angles"]
    for n, sizes in ((15_000, (70, 60, 50, 30, 120)), (45_000, (200, 150, 150, 100, 400))):
        X = np.hstack(parts := _populations(run.size(n), sizes))
        found = measure(_angles_in_time, X, partial(_angles_in_time, X[:3000]), run.timeout)
        apart = sum(timed(partial(_angles_in_time, part), 1) for part in parts)
        yield [
            f"{len(X):,} × {X.shape[1]:,}",
            *(f"{seconds:.3g} s" for seconds in (found.seconds, apart)),
            f"{found.seconds / apart:.1f}×",
            f"{found.peak:,.0f} MB",
            str(found.result.shape[1]),
        ]


def trials(run: Any) -> Table:
    """Fit plus angles of a rhythm in two channels: as many trials, and as one run of those rows."""
    from toral import TemporalCoordinates

    yield ["trials", "rows in each", "as trials", "as one run", "ratio"]
    rng, fit = np.random.default_rng(0), TemporalCoordinates().fit_transform
    for count, shortest, longest in ((1000, 100, 100), (1000, 70, 130), (1000, 30, 30)):
        groups = np.arange(count := run.size(count)).repeat(
            rng.integers(shortest, longest + 1, count)
        )
        phase = 2 * np.pi * np.arange(len(groups))[:, None] / 20 + [0, 1]
        whole, cut = (
            rng.normal(np.cos(phase + shifts), 0.3)
            for shifts in (0, rng.uniform(0, 7, (count, 1))[groups])
        )
        many, one = timed(partial(fit, cut, groups=groups), 3), timed(partial(fit, whole), 3)
        lengths = f"{shortest}" + f" to {longest}" * (longest > shortest)
        yield [f"{count:,}", lengths, f"{many:.2f} s", f"{one:.2f} s", f"{many / one:.1f}×"]
