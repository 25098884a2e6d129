"""A folder of images, each a point. Pixels keep their type."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from toral.errors import InputError
from toral.files.formats.tiff import page_pixels
from toral.files.frames import stack_frames, upright
from toral.files.opened import TIFF_SUFFIXES, Opened, image_files
from toral.recording.arrays import from_array
from toral.recording.limits import check_frame
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.runtime.extras import require
from toral.runtime.wording import fit_each_call, listed, quoted

_PILLOW_FORMATS = ["PNG", "JPEG", "BMP", "GIF", "WEBP", "PPM"]
_ORIENTATION = 0x0112

companions = image_files


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    folder = opened.path
    paths = image_files(folder)
    if not paths:
        raise InputError(
            "The folder has no images (PNG, JPEG, TIFF, BMP, GIF, WebP or PNM), and is not Zarr, "
            "Parquet, or the output of Kilosort or Cell Ranger. Give a file in it. To fit each of "
            f"its files, use {fit_each_call()}."
        )
    names = [path.name for path in paths]
    if others := sorted({p.name for p in folder.iterdir() if p.name[0] != "."} - set(names)):
        notes.append(f"Skipped what is not an image: {listed([quoted(n) for n in others], 3)}.")
    frames = stack_frames(((quoted(path.name), _image(path)) for path in paths), len(paths))
    data = from_array(frames, request, notes)
    return replace(data, carried={"file": np.array(names, object), **data.carried})


def _image(path: Path) -> np.ndarray:
    is_tiff = path.suffix.lower() in TIFF_SUFFIXES
    library = require("tifffile" if is_tiff else "PIL.Image", "images", "Reading images")
    try:
        if is_tiff:
            with library.TiffFile(path) as tiff:
                count, pixels = len(tiff.pages), page_pixels(tiff.pages[0])
        else:
            with library.open(path, formats=_PILLOW_FORMATS) as image:
                check_frame(image.height, image.width)
                # A camera's JPEG may hold a preview as a second frame.
                count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
                pixels = upright(_pixels(image, path), image.getexif().get(_ORIENTATION))
    except ImportError:
        raise
    except Exception as error:
        raise InputError(f"{quoted(path.name)} cannot be read as an image: {error}") from error
    if count > 1:
        raise InputError(f"{quoted(path.name)} has {count} frames. Give that file on its own.")
    return pixels


def _pixels(image: Any, path: Path) -> np.ndarray:
    """Pillow has only 8 bits for each colour, so deeper colour is decoded without it."""
    if image.mode in ("RGB", "RGBA", "LA") and image.format in ("PNG", "PPM"):
        decoder, _, offset, layout = image.tile[0]
        if ";16" in str(layout):
            decode = require("imagecodecs", "images", "Reading 16-bit colour").png_decode
            return np.asarray(decode(path.read_bytes()))
        if decoder == "ppm" and layout[-1] > 255:
            values = np.fromfile(path, ">u2", 3 * image.height * image.width, offset=offset)
            return values.astype(np.uint16).reshape(image.height, image.width, 3)
    # A palette's indices say nothing of brightness.
    modes = {"P": "RGB", "PA": "RGBA", "CMYK": "RGB", "1": "L"}
    return np.asarray(image.convert(modes.get(image.mode, image.mode)))
