"""Encoding one chunk's pictures as VP9, in one stream or in three temporal layers."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import av
import numpy as np
from av.video.frame import PictureType

from groupcast_env.videos.encoding.fragments import Packet

LAYERS = 3
_LAYER_OF_FRAME = (0, 2, 1, 2)  # in turn; a frame refers to none of a higher layer
_BT709 = 1
_QUICK = {"deadline": "realtime", "cpu-used": "7", "row-mt": "1"}
_BEST_PSNR_DB = 100.0  # stands for a perfect copy

Frames = Sequence[av.VideoFrame]


class Raster(NamedTuple):
    """The size and the rate of a stream's pictures."""

    width: int
    height: int
    fps: Fraction


def one_stream(frames: Frames, raster: Raster, mbps: float) -> list[Packet]:
    """The frames as an ordinary stream, which may look ahead and refer to any frame."""
    return _encoded(frames, raster, mbps, {"lag-in-frames": "16", "auto-alt-ref": "1"})


def temporal_layers(
    frames: Frames, raster: Raster, cumulative_mbps: Sequence[float]
) -> list[list[Packet]]:
    """Each layer's frames: every fourth, those halfway between, and the rest."""
    targets_kbps = ",".join(str(max(round(1000 * mbps), 1)) for mbps in cumulative_mbps)
    options = {
        "ts-parameters": f"ts_number_layers=3:ts_target_bitrate={targets_kbps}:ts_layering_mode=3",
        "lag-in-frames": "0",
        # Without it a frame's entropy coding leans on the frame before, which may be missing.
        "error-resilient": "default",
    }
    layers: list[list[Packet]] = [[] for _ in range(LAYERS)]
    for number, packet in enumerate(_encoded(frames, raster, cumulative_mbps[-1], options)):
        layers[_LAYER_OF_FRAME[number % len(_LAYER_OF_FRAME)]].append(packet)
    return layers


def squared_errors(frames: Frames, levels: Sequence[Sequence[Packet]]) -> list[float]:
    """For each level's packets, the mean squared error of brightness, summed over `frames`.

    It compares what a viewer sees: a small picture is enlarged, and one is held until the next.
    """
    originals, sums = [_brightness(frame, frame) for frame in frames], []
    for packets in levels:
        decoder = av.CodecContext.create("vp9", "r")
        assert isinstance(decoder, av.VideoCodecContext)
        coded, total = {packet.pts: packet for packet in packets}, 0.0
        for frame, original in zip(frames, originals, strict=True):
            if frame.pts in coded:
                shown = _brightness(decoder.decode(coded[frame.pts])[0], frame)
            difference = np.subtract(shown, original, dtype=np.float32).ravel()
            total += float(difference @ difference) / difference.size
        sums.append(total)
    return sums


def psnr_db(mean_squared_error: float) -> float:
    """The peak signal-to-noise ratio of 8-bit samples."""
    if not mean_squared_error:
        return _BEST_PSNR_DB
    return min(10 * math.log10(255**2 / mean_squared_error), _BEST_PSNR_DB)


def _brightness(frame: av.VideoFrame, like: av.VideoFrame) -> np.ndarray:
    plane = frame.reformat(like.width, like.height, interpolation="BICUBIC").planes[0]
    rows = np.frombuffer(memoryview(plane), np.uint8).reshape(-1, plane.line_size)
    return rows[: like.height, : like.width]


def _encoded(frames: Frames, raster: Raster, mbps: float, options: dict[str, str]) -> list[Packet]:
    """A packet for each frame. Each chunk has an encoder of its own, so that it stands alone."""
    encoder = av.CodecContext.create("libvpx-vp9", "w")
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.width, encoder.height, encoder.pix_fmt = raster.width, raster.height, "yuv420p"
    encoder.framerate, encoder.time_base = raster.fps, 1 / raster.fps
    encoder.colorspace = encoder.color_primaries = encoder.color_trc = _BT709
    encoder.bit_rate, encoder.gop_size = max(round(mbps * 1e6), 1000), len(frames)
    # A key frame amid the chunk would restart the layers' pattern.
    encoder.options = _QUICK | options | {"keyint_min": str(len(frames))}
    packets = []
    for frame in frames:
        frame.pict_type = PictureType.NONE  # or the film's own key frames would be kept
        packets += encoder.encode(frame.reformat(raster.width, raster.height, interpolation="AREA"))
    return packets + encoder.encode(None)
