"""Periods and p-values, with as many digits as they deserve."""

import numpy as np

from toral.recording.time.clock import SECONDS

MAX_SECONDS_IN_HERTZ = 2.0
MIN_SECONDS_BY_MINUTE, MAX_SECONDS_BY_MINUTE = 0.25, 30.0
_LARGER_UNITS = (("years", 31_556_952), ("d", 86400), ("h", 3600), ("min", 60))


def format_p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def format_period(length: float, unit: str | None, error: float = np.nan) -> str:
    """A short one also in Hz, and that of a pulse or a breath by the minute."""
    seconds, text = length * SECONDS.get(unit or "", np.nan), format_duration(length, unit, error)
    rates = [f"{1 / seconds:,.4g} Hz"] if seconds <= MAX_SECONDS_IN_HERTZ else []
    if MIN_SECONDS_BY_MINUTE <= seconds <= MAX_SECONDS_BY_MINUTE:
        rates.append(f"{60 / seconds:.3g} a minute")
    return f"{text} ({', or '.join(rates)})" if rates else text


def format_duration(length: float, unit: str | None, error: float = np.nan) -> str:
    """To four digits, or to the first of its standard error. Many seconds become a larger unit."""
    if unit == "s":
        unit, size = next((pair for pair in _LARGER_UNITS if length >= 3 * pair[1]), ("s", 1))
        length, error = length / size, error / size
    if error > 0:
        digits = int(np.clip(-np.floor(np.log10(error)), 0, 12))
        return f"{length:,.{digits}f} ± {error:,.{digits}f} {unit or ''}".rstrip()
    digits = max(3 - int(np.floor(np.log10(length))), 0)
    return f"{length:,.{digits}f} {unit or ''}".rstrip()
