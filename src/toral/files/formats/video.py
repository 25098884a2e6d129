"""A video or an animated GIF, each frame a point."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from toral.errors import InputError
from toral.files.frames import stack_frames
from toral.files.opened import Opened
from toral.recording.arrays import from_array
from toral.recording.limits import check_frame
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.runtime.extras import require

# Containers only: a playlist could make the decoder open other files or addresses.
_CONTAINERS = (
    "mov,matroska,avi,mpeg,mpegts,ogg,flv,asf,gif,yuv4mpegpipe,mxf,nut,mpegvideo,h264,hevc"
)


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    file = opened.file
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

    with av.open(file, "r", container_options=options, metadata_errors="replace") as container:
        if not container.streams.video:
            raise InputError("The file has no video stream.")
        stream = container.streams.video[0]
        check_frame(stream.codec_context.height, stream.codec_context.width)
        declared, seconds = stream.frames, (container.duration or 0) / av.time_base
        count = sum(packet.size > 0 for packet in container.demux(stream))
    file.seek(0)
    with av.open(file, "r", container_options=options, metadata_errors="replace") as container:
        frames = stack_frames(decode(container), count)
    if len(frames) < declared:
        notes.append(f"The video declares {declared:,} frames, but holds {len(frames):,}.")
    elif len(times) > 1 and (played := np.ptp(times) + 2 * np.diff(times).max()) < 0.95 * seconds:
        notes.append(f"The file declares {seconds:.1f} s, but its frames end by {played:.1f} s.")
    data = from_array(frames, request, notes)
    carried = {"time": np.array(times), **data.carried}
    return replace(data, carried=carried, time_columns=("time",), time_unit="s")
