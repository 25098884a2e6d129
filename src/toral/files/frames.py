"""Sequences of images: a folder, a multi-page TIFF or a video. Pixels keep their type."""

import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from toral.files.arrays import from_array
from toral.files.data import Data, Request, listed, quoted
from toral.files.limits import check_array, check_frame
from toral.runtime.extras import require

IMAGE_SUFFIXES = {".png", ".jpg", ".jpeg", ".bmp", ".gif", ".webp", ".pgm", ".ppm", ".pbm", ".pnm"}
_TIFF_SUFFIXES = {".tif", ".tiff"}
_PILLOW_FORMATS = ["PNG", "JPEG", "BMP", "GIF", "WEBP", "PPM"]
# Containers only: a playlist could make the decoder open other files or addresses.
_CONTAINERS = "mov,matroska,avi,mpeg,mpegts,ogg,flv,asf,gif,yuv4mpegpipe"
_SHRINK = "Scale the frames down, or keep fewer of them."
ONE_IMAGE = "This is a single image. Give a folder of images, a multi-page TIFF or a video."


def image_files(folder: Path) -> list[Path]:
    return files_in(folder, IMAGE_SUFFIXES | _TIFF_SUFFIXES)


def files_in(folder: Path, suffixes: set[str]) -> list[Path]:
    """In natural order: img2 before img10."""

    def natural(path: Path) -> tuple[list[Any], str]:
        parts = re.split(r"(\d+)", path.stem.casefold())
        return [int(part) if i % 2 else part for i, part in enumerate(parts)], path.name

    paths = [path for path in folder.iterdir() if not path.name.startswith(".")]
    return sorted(
        (p for p in paths if p.suffix.lower() in suffixes and not p.is_dir()), key=natural
    )


def read_folder(folder: Path, request: Request, notes: list[str]) -> Data:
    paths = image_files(folder)
    if not paths:
        raise ValueError("The folder has no images (PNG, JPEG, TIFF, BMP, GIF, WebP or PNM).")
    names = [path.name for path in paths]
    if others := sorted({p.name for p in folder.iterdir() if p.name[0] != "."} - set(names)):
        notes.append(f"Skipped what is not an image: {listed([quoted(n) for n in others], 3)}.")
    frames = _stack(((quoted(path.name), _image(path)) for path in paths), len(paths))
    data = from_array(frames, request, notes)
    return replace(data, carried={"file": np.array(names, object), **data.carried})


def _image(path: Path) -> np.ndarray:
    is_tiff = path.suffix.lower() in _TIFF_SUFFIXES
    library = require("tifffile" if is_tiff else "PIL.Image", "images", "Reading images")
    try:
        if is_tiff:
            with library.TiffFile(path) as tiff:
                count, pixels = len(tiff.pages), _page(tiff.pages[0])
        else:
            with (
                warnings.catch_warnings(action="ignore", category=library.DecompressionBombWarning),
                library.open(path, formats=_PILLOW_FORMATS) as image,
            ):
                check_frame(image.height, image.width)
                # A camera's JPEG may hold a preview as a second frame.
                count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
                # A palette's indices say nothing of brightness.
                modes = {"P": "RGB", "PA": "RGBA", "CMYK": "RGB", "1": "L"}
                pixels = np.asarray(image.convert(modes.get(image.mode, image.mode)))
    except Exception as error:
        raise ValueError(f"{quoted(path.name)} cannot be read as an image: {error}") from error
    if count > 1:
        raise ValueError(f"{quoted(path.name)} has {count} frames. Give that file on its own.")
    return pixels


def _page(page: Any) -> np.ndarray:
    key = page.keyframe
    check_frame(key.imagelength, key.imagewidth)
    check_array(key.shape, key.dtype.itemsize, "A page")
    return np.asarray(page.asarray())


def _stack(frames: Iterable[tuple[str, np.ndarray]], count: int) -> np.ndarray:
    """Up to `count` named frames in one array, allocated once."""
    stack, first, filled = np.empty(0), "", 0
    for name, frame in frames:
        if not filled:
            check_array((count, *frame.shape), frame.itemsize, "The stack of frames", _SHRINK)
            stack, first = np.empty((count, *frame.shape), frame.dtype), name
        if frame.shape != stack.shape[1:] or frame.dtype != stack.dtype:
            raise ValueError(
                f"The frames differ: {first} is {stack.shape[1:]} of {stack.dtype}, but {name} is "
                f"{frame.shape} of {frame.dtype}. Give them one size and colour mode."
            )
        stack[filled] = frame
        filled += 1
    return stack[:filled]


def read_tiff(file: BinaryIO, request: Request, notes: list[str]) -> Data:
    tifffile = require("tifffile", "images", "Reading TIFF")
    with tifffile.TiffFile(file, name="stack.tif", _multifile=False) as tiff:
        _check_ending(tiff)
        series = tiff.series[0]
        check_frame(series.keyframe.imagelength, series.keyframe.imagewidth)
        if len(tiff.series) == 1 and series.axes[0] not in "YS":
            check_array(series.shape, series.dtype.itemsize, "The stack of frames", _SHRINK)
            return from_array(series.asarray(), request, notes)
        pages = [page for page in tiff.pages if not page.keyframe.is_reduced]
        if len(pages) < 2:
            raise ValueError(ONE_IMAGE)
        named = ((f"page {number}", _page(page)) for number, page in enumerate(pages, 1))
        return from_array(_stack(named, len(pages)), request, notes)


def _check_ending(tiff: Any) -> None:
    """The library reads a cut-off file as a shorter one, but its last page points to a next."""
    handle, size = tiff.filehandle, tiff.tiff.offsetsize
    handle.seek(tiff.pages.next_page_offset)
    if handle.read(size) != bytes(size):
        raise ValueError("The TIFF file is truncated. Copy or save it again.")


def read_video(file: BinaryIO, request: Request, notes: list[str]) -> Data:
    av = require("av", "video", "Reading video")
    options = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "file"}
    times: list[float] = []

    def decode(container: Any) -> Iterator[tuple[str, np.ndarray]]:
        for frame in container.decode(video=0):
            check_frame(frame.height, frame.width)
            deep = frame.format.components[0].bits > 8
            grey = frame.format.name.startswith("gray")
            layout = [["rgb24", "rgb48le"], ["gray", "gray16le"]][grey][deep]
            times.append(np.nan if frame.time is None else frame.time)
            yield f"frame {len(times)}", frame.to_ndarray(format=layout)

    with av.open(file, "r", container_options=options) as container:
        if not container.streams.video:
            raise ValueError("The file has no video stream.")
        stream = container.streams.video[0]
        check_frame(stream.codec_context.height, stream.codec_context.width)
        declared, seconds = stream.frames, (container.duration or 0) / av.time_base
        count = sum(packet.size > 0 for packet in container.demux(stream))
    file.seek(0)
    with av.open(file, "r", container_options=options) as container:
        frames = _stack(decode(container), count)
    if len(frames) < declared:
        notes.append(f"The video declares {declared:,} frames, but holds {len(frames):,}.")
    elif len(times) > 1 and (played := np.ptp(times) + 2 * np.diff(times).max()) < 0.95 * seconds:
        notes.append(f"The file declares {seconds:.1f} s, but its frames end by {played:.1f} s.")
    data = from_array(frames, request, notes)
    return replace(data, carried={"time": np.array(times), **data.carried}, time_columns=("time",))
