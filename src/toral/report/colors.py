"""The colours that the figures and the report share."""

import colorsys
import re
import zlib

CHOSEN, OTHER, INK = "#d9482b", "#8d99ae", "#2b2d42"

# Once around the circle. No stop is near white or black, so points show on either ground.
WHEEL = ("#4a3f9f", "#2b8cd6", "#35b88f", "#ecc832", "#ec6a37", "#b93689", "#4a3f9f")
# From violet to yellow and back: one of the paper's bands.
BAND = ("#440154", "#2a788e", "#fde725", "#2a788e", "#440154")
DIVERGING = ("#2b6cb0", "#f7f7f7", "#d9482b")
CATEGORIES = (
    "#2b8cd6", "#ec6a37", "#35b88f", "#b93689", "#ecc832", "#4a3f9f",
    "#8c5a3c", "#f29bc1", "#1c6b3f", "#8fd3ee", "#a3b52c", "#5f6880",
)  # fmt: skip
LOOPS = ("#111111", "#d9002b", "#0048c4", "#00702f")  # darker than any point


def color_of_feature(name: str) -> tuple[float, float, float]:
    """By its name alone. Numbered ones step round by the golden angle, and so differ most."""
    stem, digits = re.findall(r"(?s)^(.*?)(\d{0,9})$", name)[0]
    place = zlib.crc32(stem.encode(errors="replace")) % 1000 + int(digits or 0)
    return colorsys.hls_to_rgb(place * (5**0.5 - 1) / 2 % 1, (0.3, 0.42, 0.54)[place % 3], 0.7)


def cyclic_stops(bands: int = 0) -> list[str]:
    """Evenly spaced colours around the circle: the wheel, or that many bands."""
    return [*BAND[:-1] * bands, BAND[0]] if bands else list(WHEEL)
