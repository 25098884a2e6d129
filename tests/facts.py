"""Check what a message says, and leave its wording free."""

import re


def facts(*items):
    """A pattern for one line that holds them all, in any order. A number must stand whole."""
    patterns = (
        re.escape(item) if isinstance(item, str) else rf"(?<![\d.])(?<!\d,){item:,}(?![.,]?\d)"
        for item in items
    )
    return "(?im)^" + "".join(f"(?=.*{pattern})" for pattern in patterns)


def says(text, *items):
    return re.search(facts(*items), str(text)) is not None
