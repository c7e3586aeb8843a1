"""What layering costs: the bits of all the layers, against one stream of the same quality."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from groupcast_env.videos.encoding import vp9
from groupcast_env.videos.encoding.fragments import Packet

_TRIED_CHUNKS = 5
_USUAL_STRIDE = 30  # between the chunks tried, in a film of unknown length
_RATE_SHARES = (0.5, 0.75, 1.1)  # of the layers' rate, at which one stream is tried


class LayeringCost(NamedTuple):
    """The picture's Mbit/s over the chunks tried, layered and as one stream of equal PSNR."""

    chunks: int
    psnr_db: float
    layered_mbps: float
    one_stream_mbps: float
    exact: bool  # or else equal PSNR lay beyond the rates tried, and the nearest stands for it

    @property
    def extra_pct(self) -> float:
        """How many more bits the layers take."""
        return 100 * (self.layered_mbps / self.one_stream_mbps - 1)


class OneStreamTrial:
    """Encodes a few chunks, spread over the film, as one stream at several rates."""

    def __init__(self, raster: vp9.Raster, expected_chunks: int | None) -> None:
        self._raster = raster
        self._stride = (
            math.ceil(expected_chunks / _TRIED_CHUNKS) if expected_chunks else _USUAL_STRIDE
        )
        self._chunks = self._frames = 0
        self._mbit, self._errors = np.zeros((2, 1 + len(_RATE_SHARES)))  # the layers come first

    def add(self, chunk: int, frames: vp9.Frames, layers: Sequence[Packet], error: float) -> None:
        """Try a chunk if it is its turn. All its `layers` together had this squared `error`."""
        if chunk % self._stride:
            return
        mbps = _mbit(layers) * float(self._raster.fps) / len(frames)
        streams = [vp9.one_stream(frames, self._raster, share * mbps) for share in _RATE_SHARES]
        self._mbit += [_mbit(packets) for packets in (layers, *streams)]
        self._errors += [error, *vp9.squared_errors(frames, streams)]
        self._chunks += 1
        self._frames += len(frames)

    def cost(self) -> LayeringCost:
        """The result. Between two rates tried, PSNR is taken to follow the rate's logarithm."""
        layered_mbps, *rates = (self._mbit * float(self._raster.fps) / self._frames).tolist()
        layered_db, *psnrs = (vp9.psnr_db(error / self._frames) for error in self._errors)
        psnrs, rates = map(list, zip(*sorted(zip(psnrs, rates, strict=True)), strict=True))
        equal_mbps = math.exp(np.interp(layered_db, psnrs, np.log(rates)))
        exact = psnrs[0] <= layered_db <= psnrs[-1]
        return LayeringCost(self._chunks, layered_db, layered_mbps, equal_mbps, exact)


def _mbit(packets: Sequence[Packet]) -> float:
    return sum(packet.size for packet in packets) * 8e-6
