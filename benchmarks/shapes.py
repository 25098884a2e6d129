"""Random data sets with and without circles, varied in size, dimension and shape."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

TURN = 2 * np.pi
Rng = np.random.Generator


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def embed(rng: Rng, points: np.ndarray, noise: float) -> np.ndarray:
    """Rotate into a space of random dimension and add noise, given relative to the spread."""
    n, d = points.shape
    spread = np.sqrt(points.var(axis=0).mean())
    dim = max(d, int(log_uniform(rng, 2, 60)))
    frame = np.linalg.qr(rng.normal(size=(dim, d)))[0]
    return points @ frame.T + noise * spread * rng.normal(size=(n, dim))


def windows(series: np.ndarray, length: int) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(series, length).copy()


def circles(angles: np.ndarray, radii: np.ndarray | float = 1.0) -> np.ndarray:
    return np.c_[radii * np.cos(angles), radii * np.sin(angles)]


def without_circles(kind: str, rng: Rng, rows: tuple[int, int] = (60, 6000)) -> np.ndarray:
    n, d = int(log_uniform(rng, *rows)), int(log_uniform(rng, 2, 60))
    low, noise = int(rng.integers(2, 6)), log_uniform(rng, 0.01, 0.2)
    normal, u, v = rng.normal(size=(n, d)), rng.random(n), rng.random(n)
    match kind:
        case "gaussian":
            return normal * np.arange(1, d + 1) ** -rng.uniform(0, 1.2)
        case "heavy tails":
            return rng.standard_t(3, (n, d)) if rng.random() < 0.5 else np.exp(0.7 * normal)
        case "box":
            return embed(rng, rng.random((n, low)) * rng.uniform(0.4, 1, low), noise / 4)
        case "disc":
            return embed(rng, circles(TURN * u, np.sqrt(v)), noise / 4)
        case "sphere":
            ball = rng.normal(size=(n, low + 1))
            return embed(rng, ball / np.linalg.norm(ball, axis=1, keepdims=True), noise / 2)
        case "clusters":
            centres = rng.uniform(1.5, 6) * rng.normal(size=(rng.integers(2, 9), d))
            return normal + rng.choice(centres, n)
        case "three to eight clusters":
            centres = rng.normal(size=(rng.integers(3, 9), low))
            return embed(rng, rng.choice(centres, n), log_uniform(rng, 0.05, 0.5))
        case "horseshoe":  # features that each peak somewhere along one gradient
            peaks, width = rng.uniform(-0.1, 1.1, d + 8), rng.uniform(0.1, 0.35)
            return np.exp(-(((u[:, None] - peaks) / width) ** 2)) + rng.normal(0, noise, (n, d + 8))
        case "12 to 50 points":
            return without_circles(rng.choice(UNORDERED_KINDS), rng, (12, 51))
        case "arc":
            return embed(rng, circles(u * TURN * rng.uniform(0.3, 0.8)), noise / 2)
        case "helix":
            t = u * TURN * rng.uniform(1.2, 3)
            return embed(rng, np.c_[circles(t), t * rng.uniform(0.2, 0.5)], noise / 3)
        case "folded sheet":
            t = 1.5 * np.pi * (1 + 2 * u)
            roll = np.c_[circles(t, t), 21 * v]
            s_curve = np.c_[np.sin(t), np.sign(t - 3 * np.pi) * (np.cos(t) + 1), 2 * v]
            return embed(rng, roll if rng.random() < 0.5 else s_curve, noise / 8)
        case "tree":
            return embed(rng, u[:, None] * rng.choice(rng.normal(size=(5, 4)), n), noise / 2)
        case "counts":
            rates = np.exp(0.5 * rng.normal(size=(n, 2)) @ rng.normal(size=(2, d + 4)))
            return np.sqrt(rng.poisson(rates * log_uniform(rng, 0.3, 10)))
        case "place cells":
            place, fields = np.c_[u, v][:, : rng.integers(1, 3)], rng.random((d + 20, 2))
            gaps = ((place[:, None] - fields[:, : place.shape[1]]) ** 2).sum(axis=2)
            return np.exp(-gaps / 0.04) + noise * rng.normal(size=gaps.shape)
        case "dropouts":  # independent genes, each undetected in some of the cells
            detected = rng.random((n, d)) > rng.uniform(0, 0.6, d)
            return rng.normal(3, 0.4, (n, d)) * detected + rng.normal(0, 2 * noise, (n, d))
        case "mixed switches":
            switches = rng.random((n, low)) < rng.uniform(0.25, 0.75, low)
            between = rng.random((n, low)) < log_uniform(rng, 0.01, 0.3)
            levels = np.where(between, rng.random((n, low)), switches) @ rng.normal(size=(low, low))
            return embed(rng, levels, noise)
        case "two factors":
            loadings = circles(TURN * rng.random(d + 6)) * rng.uniform(0.7, 1, (d + 6, 1))
            return normal[:, :2] @ loadings.T + rng.normal(0, 5 * noise, (n, d + 6))
        case "smooth noise":
            width = log_uniform(rng, 2, max(n / 30, 3))
            return gaussian_filter1d(normal, width, axis=0)
        case "smooth noise, windowed":
            series = gaussian_filter1d(rng.normal(size=n + d), log_uniform(rng, 1, 3 + n / 100))
            return windows(series, d + 1)
        case "autoregressive":
            return lfilter([1], [1, 1 / log_uniform(rng, 3, 100) - 1], normal, axis=0)
        case "random walk":
            return normal.cumsum(axis=0)
        case "random walk in many dimensions":
            return rng.normal(size=(n // 2, 5 * d + 20)).cumsum(axis=0)
    raise KeyError(kind)


UNORDERED_KINDS = (
    "gaussian", "heavy tails", "box", "disc", "sphere", "clusters", "three to eight clusters",
    "arc", "horseshoe", "helix", "folded sheet", "tree", "counts", "place cells", "dropouts",
    "mixed switches", "two factors",
)  # fmt: skip
EMPTY_KINDS = (
    *UNORDERED_KINDS, "12 to 50 points", "smooth noise", "smooth noise, windowed",
    "autoregressive", "random walk", "random walk in many dimensions",
)  # fmt: skip


def _angles(rng: Rng, k: int, least: int, most: int) -> np.ndarray:
    return rng.uniform(0, TURN, (int(log_uniform(rng, least, most)), k))


def _noisy_circle(rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    t = _angles(rng, 1, 100, 5000)
    return embed(rng, circles(t), log_uniform(rng, 0.03, 0.35)), t


def _uneven_circle(rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    t = rng.vonmises(0, rng.uniform(0.5, 1.5), (int(log_uniform(rng, 600, 5000)), 1))
    return embed(rng, circles(t), log_uniform(rng, 0.05, 0.2)), t


def _ellipse(rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    t, minor = _angles(rng, 1, 300, 3000), log_uniform(rng, 0.1, 0.5)
    return embed(rng, circles(t) * [1, minor], minor / 6), t


def _torus(k: int, least: int, noise: float) -> Callable[[Rng], tuple[np.ndarray, np.ndarray]]:
    def draw(rng: Rng) -> tuple[np.ndarray, np.ndarray]:
        t = _angles(rng, k, least, 10000)
        return embed(rng, circles(t, rng.uniform(0.7, 1, k)), log_uniform(rng, 0.03, noise)), t

    return draw


def _unequal_torus(rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    t, minor = _angles(rng, 2, 1000, 8000), log_uniform(rng, 0.05, 0.4)
    return embed(rng, circles(t, np.array([1, minor])), minor / 8), t


def _doughnut(rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    t, minor = _angles(rng, 2, 1500, 8000), rng.uniform(0.3, 0.5)
    points = np.c_[circles(t[:, 0], 1 + minor * np.cos(t[:, 1])), minor * np.sin(t[:, 1])]
    return embed(rng, points, 0.03), t


def _outliers(rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    t = _angles(rng, int(rng.integers(1, 3)), 1500, 6000)
    points, stray = embed(rng, circles(t), 0.06), rng.random(len(t)) < rng.uniform(0.03, 0.2)
    points[stray] = rng.uniform(points.min(axis=0), points.max(axis=0), points.shape)[stray]
    t[stray] = np.nan
    return points, t


def _head_direction(rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    n, cells = int(log_uniform(rng, 1500, 8000)), int(log_uniform(rng, 15, 80))
    t = np.cumsum(rng.normal(0, 0.25, (n, 1)), axis=0)
    preferred = TURN * (np.arange(cells) + rng.normal(size=cells)) / cells
    tuning = np.exp(rng.uniform(2, 6, cells) * (np.cos(t - preferred) - 1))
    rates = tuning * rng.uniform(2, 10, cells) * np.exp(0.3 * rng.normal(size=(n, 1))) + 0.2
    return np.sqrt(rng.poisson(rates)), t


def _grid_cells(rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    t, cells = _angles(rng, 2, 800, 5000), int(log_uniform(rng, 60, 200))
    a, b = (t[:, j, None] - rng.uniform(0, TURN, cells) for j in range(2))
    rates = np.exp(0.7 * (np.cos(a) + np.cos(b) + np.cos(a + b)))
    return np.sqrt(rng.poisson(rates * rng.uniform(0.3, 1.5, cells))), t


def _turntable(rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    n = int(log_uniform(rng, 48, 200))
    t, orders = TURN * np.arange(n)[:, None] / n, np.arange(1, 13)
    # Even harmonics are the stronger, as for an object that looks alike from front and back.
    sizes = orders ** -rng.uniform(0.8, 1.3) * np.where(orders % 2, rng.uniform(0.4, 1), 1)
    pace = t + rng.uniform(0, 0.2) * np.sin(2 * t + rng.uniform(0, TURN))
    return circles(pace * orders, sizes) @ rng.normal(size=(24, 400)), t


def _two_tones(rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    n, period = int(log_uniform(rng, 2000, 8000)), rng.uniform(10, 25)
    t = TURN * np.arange(n)[:, None] / [period, period * rng.choice([2**0.5, np.e, 1.618, np.pi])]
    t += np.cumsum(rng.normal(0, 0.01, t.shape), axis=0)
    series = np.cos(t) @ [1, rng.uniform(0.4, 1)] + rng.normal(0, rng.uniform(0.05, 0.5), n)
    points = windows(series, int(6 * period))
    return points, t[int(3 * period) :][: len(points)]


def _wells(rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    t = _angles(rng, 2, 12000, 30000)
    energy = rng.uniform(0.5, 1.3) * (1 + np.cos(3 * t[:, 0])) + 0.6 * (1 + np.cos(2 * t[:, 1]))
    t = t[rng.random(len(t)) < np.exp(-energy)]
    return embed(rng, circles(t, np.array([1, rng.uniform(0.5, 1)])), 0.15), t


def _few_directions(rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    count, cells = int(rng.choice([6, 8, 12, 16])), int(log_uniform(rng, 30, 120))
    t = TURN * np.arange(count).repeat(int(log_uniform(rng, 8, 40)))[:, None] / count
    tuning = np.exp(rng.uniform(0.5, 1.5, cells) * np.cos(t - rng.uniform(0, TURN, cells)))
    return np.sqrt(rng.poisson(log_uniform(rng, 3, 30) * tuning)), t


def _faint_rotors(rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    t, faint = _angles(rng, 3, 1000, 5000), log_uniform(rng, 0.1, 0.5)
    return embed(rng, circles(t, np.array([1, faint, 0.9 * faint])), faint / 12), t


def expression(rng: Rng, n: int, noise: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """300 genes, of which a fifth cycle, with a second harmonic and two sources of nuisance."""
    t, cycling = rng.uniform(0, TURN, (n, 1)), rng.lognormal(0, 0.4, 300) * (np.arange(300) < 60)
    first, second = (np.cos(m * t - rng.uniform(0, TURN, 300)) for m in (1, 2))
    nuisance = rng.normal(size=(n, 2)) @ rng.normal(0, rng.uniform(0.1, 0.4, (2, 1)), (2, 300))
    return cycling * (first + 0.25 * second) + nuisance + rng.normal(0, noise, (n, 300)), t


def _two_loops(rng: Rng, apart: float) -> tuple[np.ndarray, np.ndarray]:
    """Unit circles in one plane, with centres so far apart. Each angle is that about its centre."""
    t = _angles(rng, 1, 600, 3000)[:, 0]
    z = np.exp(1j * t) + apart * (rng.random(len(t)) < 1 / 2)
    angles = np.angle(z[:, None] - [0, apart])
    angles[abs(abs(z[:, None] - [0, apart]) - 1) > 1e-9] = np.nan
    return embed(rng, np.c_[z.real, z.imag], 0.04), angles


WITH_CIRCLES = {
    "touching loops": lambda rng: _two_loops(rng, 2),
    "separate loops": lambda rng: _two_loops(rng, rng.uniform(3, 6)),
    "expression": lambda rng: expression(
        rng, int(log_uniform(rng, 50, 600)), rng.uniform(0.7, 1.5)
    ),
    "noisy circle": _noisy_circle,
    "uneven circle": _uneven_circle,
    "thin ellipse": _ellipse,
    "2-torus": _torus(2, 500, 0.35),
    "3-torus": _torus(3, 2000, 0.2),
    "4-torus": _torus(4, 6000, 0.1),
    "unequal torus": _unequal_torus,
    "doughnut": _doughnut,
    "outliers": _outliers,
    "head direction": _head_direction,
    "grid cells": _grid_cells,
    "turntable": _turntable,
    "two tones": _two_tones,
    "energy wells": _wells,
    "few directions": _few_directions,
    "faint rotors": _faint_rotors,
}
