"""Tables with dates: false alarms, the calendar's cycles, and free periods beside them."""

import argparse

import numpy as np
import pandas as pd
from draws import alarms, each
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from sections import Table
from shapes import TURN, log_uniform

import toral

Rng = np.random.Generator

_NOISES = ("white", "heavy tails", "autoregressive", "random walk", "smooth")
_SAMPLINGS = ("", ", on weekdays", ", at random times", ", in three stations")
NULL_KINDS = [noise + sampling for noise in _NOISES for sampling in _SAMPLINGS]
# In days: each period, the step of the rows, and the shortest and the longest record.
PERIODS = {
    "day": (1, "h", 7, 300),
    "week": (7, "D", 42, 3000),
    "week, on weekdays": (7, "B", 70, 3000),
    "year, daily": (365.2425, "D", 730, 6000),
    "year, two years": (365.2425, "D", 730, 731),
    "year, monthly": (365.2425, "MS", 1095, 10_000),
    "year, quarterly": (365.2425, "QS", 2200, 15_000),
    "23.5 h": (23.5 / 24, "h", 10, 300),
    "24.8 h": (24.8 / 24, "h", 10, 300),
    "28 h": (28 / 24, "h", 14, 300),
    "12 h": (1 / 2, "h", 10, 300),
    "7.3 days": (7.3, "D", 60, 3000),
    "14 days": (14, "D", 120, 3000),
    "14 months": (426, "D", 1500, 6000),
}


def _noise(kind: str, rng: Rng, shape: tuple[int, int]) -> np.ndarray:
    white = rng.normal(size=shape)
    match kind:
        case "white":
            return white
        case "heavy tails":
            return rng.standard_t(2.5, shape)
        case "autoregressive":
            red = lfilter([1], [1, 1 / log_uniform(rng, 2, 100) - 1], white, axis=0)
        case "random walk":
            red = white.cumsum(axis=0)
        case "smooth":
            red = gaussian_filter1d(white, log_uniform(rng, 2, 3 + shape[0] / 30), axis=0)
    return red / red.std() + rng.normal(0, log_uniform(rng, 0.01, 0.5), shape)


def null_table(kind: str, rng: Rng) -> pd.DataFrame:
    noise, _, sampling = kind.partition(", ")
    step = rng.choice(["h", "D"] if sampling == "on weekdays" else ["h", "D", "W", "MS"])
    n = int(log_uniform(rng, 30, 600) if step == "MS" else log_uniform(rng, 100, 4000))
    dates = pd.date_range(f"{rng.integers(1950, 2020)}-{rng.integers(1, 13)}", periods=n, freq=step)
    shape = n, int(rng.choice([1, 1, 3, 8]))
    table = pd.DataFrame(_noise(noise, rng, shape)).add_prefix("x").assign(date=dates)
    match sampling:
        case "on weekdays":
            return table[dates.dayofweek < 5]
        case "at random times":
            table["date"] += (dates[1] - dates[0]) * rng.uniform(0, 0.9, n)
            return table[rng.random(n) < max(0.3, 25 / n)]
        case "in three stations":  # which share most of their noise
            values = table.pop("date").to_frame().join
            own = (table + rng.normal(0, 0.2, shape) + rng.normal(0, 3) for _ in "abc")
            return pd.concat([values(x).assign(station=s) for x, s in zip(own, "abc", strict=True)])
    return table


def _least_p_value(kind: str, rng: Rng) -> float:
    return float(toral.fit(null_table(kind, rng)).model.p_values_.min(initial=1))


def no_calendar(options: argparse.Namespace) -> Table:
    """Dated tables of noise, in 1 to 8 columns, in which `toral.fit` finds an angle."""
    yield from alarms(options, NULL_KINDS, _least_p_value)


def cyclic_table(kind: str, rng: Rng) -> pd.DataFrame:
    """A waveform of two harmonics, in red noise with outliers and a drift."""
    period, step, shortest, longest = PERIODS[kind]
    start = pd.Timestamp(f"{rng.integers(1950, 2020)}-{rng.integers(1, 13)}")
    end = start + pd.Timedelta(days=int(log_uniform(rng, shortest, longest)))
    dates = pd.date_range(start, end, freq=step, inclusive="left")
    angle = TURN * ((dates - start) / pd.Timedelta(days=period) + rng.random())
    values = np.cos(angle) + rng.uniform(0, 0.5) * np.cos(2 * angle + TURN * rng.random())
    red = lfilter([0.8], [1, -0.6], rng.normal(size=len(dates))) * rng.uniform(0.1, 0.5)
    drift = rng.normal(size=len(dates)).cumsum() * rng.uniform(0, 0.5) / np.sqrt(len(dates))
    return pd.DataFrame(
        {"date": dates, "x": values + red + drift - 2 * (rng.random(len(dates)) < 0.02)}
    )


def _verdict(kind: str, rng: Rng) -> list[bool]:
    model, period = toral.fit(cyclic_table(kind, rng)).model, PERIODS[kind][0]
    days = getattr(model, "periods_", np.zeros(0)) / (24 if model.time_unit_ == "h" else 1)
    is_exact = period in (1, 7, 365.2425)
    is_right = len(days) > 0 and abs(days[0] / period - 1) < (1e-9 if is_exact else 0.04)
    is_right = is_right and is_exact == (model.found_by_[0] == "calendar")
    return [is_right, len(days) > 0 and not is_right, len(days) == 0, len(days) > 1]


def calendar(options: argparse.Namespace) -> Table:
    """The first angle is right if it is the calendar's own cycle, or else free and within 4%."""
    yield ["Period", "Right", "Wrong", "None", "A further angle"]
    for kind, verdicts in each(options, list(PERIODS), _verdict):
        yield [kind, *map(str, np.sum(verdicts, axis=0))]
