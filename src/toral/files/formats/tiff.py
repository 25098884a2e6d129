"""A multi-page TIFF, or a microscope's hyperstack."""

from typing import Any

import numpy as np

from toral.errors import InputError
from toral.files.frames import ONE_IMAGE, SHRINK, stack_frames, upright
from toral.files.opened import Opened
from toral.recording.arrays import choose_array, from_array
from toral.recording.limits import check_array, check_frame
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.runtime.extras import require

_PALETTE = 3
_IN_PLANE, _UNNAMED = set("YXS"), set("IQ")


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    tifffile = require("tifffile", "images", "Reading TIFF")
    with tifffile.TiffFile(opened.file, name="stack.tif", _multifile=False) as tiff:
        _check_ending(tiff)
        series = [s for s in tiff.series if not s.keyframe.is_reduced] or tiff.series
        for one in series:
            check_frame(one.keyframe.imagelength, one.keyframe.imagewidth)
        axes = {axis for one in series for axis in one.axes} - _IN_PLANE
        if request.array is not None or (axes and len(series) == 1) or "T" in axes:
            shapes = {str(number): one.shape for number, one in enumerate(series, 1)}
            frames = _steps(series[int(choose_array(shapes, request)) - 1])
        elif axes - _UNNAMED:  # Each step was appended with its channels or slices.
            named = ((f"series {number}", _stack(one)) for number, one in enumerate(series, 1))
            frames = stack_frames(named, len(series))
        else:
            pages = [page for page in tiff.pages if not page.keyframe.is_reduced]
            if len(pages) < 2:
                raise InputError(ONE_IMAGE)
            if axes:
                notes.append(
                    f"The {len(series):,} stacks do not name their axes, so each page is a row. "
                    "If the pages are channels, save the stacks with their axes."
                )
            named = ((f"page {number}", page_pixels(page)) for number, page in enumerate(pages, 1))
            frames = stack_frames(named, len(pages))
    return from_array(frames, request, notes)


def _steps(series: Any) -> np.ndarray:
    """Time counts the rows. Without it the first axis does, and channels only as a last resort."""
    outer = [axis for axis in series.axes if axis not in _IN_PLANE]
    if not outer:
        raise InputError(ONE_IMAGE)
    counting = min(outer, key=lambda axis: (axis != "T", axis == "C"))
    return np.moveaxis(_stack(series), series.axes.index(counting), 0)


def _stack(series: Any) -> np.ndarray:
    key = series.keyframe
    check_array(series.shape, series.dtype.itemsize, "The stack of frames", SHRINK)
    # Pillow gives each page a palette of its own. ImageJ's is only a way to show measurements.
    if key.photometric == _PALETTE and series.kind in ("generic", "uniform") and series.ndim == 3:
        pages = ((f"page {n}", page_pixels(p.aspage())) for n, p in enumerate(series.pages, 1))
        return stack_frames(pages, len(series.pages))
    return np.asarray(series.asarray())


def page_pixels(page: Any) -> np.ndarray:
    key = page.keyframe
    check_frame(key.imagelength, key.imagewidth)
    check_array(key.shape, key.dtype.itemsize, "A page")
    pixels = np.asarray(page.asarray())
    if key.photometric == _PALETTE and not key.is_imagej and key.colormap is not None:
        pixels = key.colormap.T[pixels]
    return upright(pixels, key.tags.valueof("Orientation")) if key.axes[0] == "Y" else pixels


def _check_ending(tiff: Any) -> None:
    """The library reads a cut-off file as a shorter one, but its last page points to a next."""
    handle, size = tiff.filehandle, tiff.tiff.offsetsize
    handle.seek(tiff.pages.next_page_offset)
    if handle.read(size) != bytes(size):
        raise InputError("The TIFF file is truncated. Copy or save it again.")
