"""The calendar's cycles in the reader's words."""

from dataclasses import replace

from toral.model.series import SeriesModel
from toral.recording.recording import Recording
from toral.search.findings import Finding

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MONTHS = (
    "January", "February", "March", "April", "May", "June", "July", "August", "September",
    "October", "November", "December",
)  # fmt: skip
_WORDS = {
    "day": ("Daily", [f"at {hour:02}:00" for hour in range(24)]),
    "week": ("Weekly", [f"on {day}" for day in _WEEKDAYS]),
    "year": ("Yearly", [f"in {month}" for month in _MONTHS]),
    "quarters": ("Yearly", [f"in the {n} quarter" for n in ("first", "second", "third", "fourth")]),
}
_WORDS["months"] = _WORDS["year"]


def named(findings: list[Finding], model: SeriesModel, recording: Recording) -> tuple[Finding, ...]:
    """Each of the calendar's angles with the name of the feature that follows it most."""
    findings = list(findings)
    if recording.n_features > 1 or recording.feature_names or recording.headings:
        for j, amplitude in enumerate(model.amplitudes):
            if findings[j].cycle and amplitude is not None and amplitude.feature is not None:
                feature = recording.describe_feature(amplitude.feature)
                findings[j] = replace(findings[j], feature=feature)
    return tuple(findings)


def describe_cycle(angle: Finding) -> str:
    adjective, slots = _WORDS[angle.cycle]
    if not angle.extremes:
        return f"{adjective}."
    highest, lowest = (slots[slot] for slot in angle.extremes)
    feature = f", in {angle.feature}" if angle.feature else ""
    return f"{adjective}; highest {highest} and lowest {lowest}{feature}."
