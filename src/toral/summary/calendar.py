"""The calendar's cycles in the reader's words."""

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


def describe_cycle(angle: Finding) -> str:
    adjective, slots = _WORDS[angle.cycle]
    if not angle.extremes:
        return f"{adjective}."
    highest, lowest = (slots[slot] for slot in angle.extremes)
    feature = f", in {angle.feature}" if angle.feature else ""
    return f"{adjective}; highest {highest} and lowest {lowest}{feature}."
