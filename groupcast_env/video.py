"""The video of a scenario, layered or plain."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from groupcast_env._io.settings import Settings
from groupcast_env._io.text import exists, user_path
from groupcast_env.traces.datasets.catalogue import envivio_mbit
from groupcast_env.videos import MAX_CHUNKS as MAX_CHUNKS
from groupcast_env.videos import MAX_LAYERS as MAX_LAYERS
from groupcast_env.videos.sizes import read_sizes

ENVIVIO = "envivio"  # the name of the sizes that come with the data set `pensieve`
MIN_LAYER_MBIT = 1e-6  # one bit, and far above the rules' tolerance
PENSIEVE_CHUNK_S = 4.0
_SCENE_KEEP = 0.7  # the correlation of one chunk's complexity with the next one's
_LAYER_SHARE = 0.2  # the part of a size's variation that is its layer's own

Mbps = Annotated[float, Field(gt=0, le=10_000)]
Mbit = Annotated[float, Field(ge=MIN_LAYER_MBIT, le=1e8)]


class Video(Settings):
    """A video of `chunks` chunks, each in as many layers as `cumulative_mbps` has rates.

    With `coding = "plain"` they are levels instead, each whole in itself, as in ordinary DASH.

    For a variable bit rate, `sizes` gives each layer of each chunk its own size, as a file, as
    rows of Mbit or as `"envivio"`. Or `vbr` draws them from `vbr_seed`, with about that coefficient
    of variation.
    """

    chunks: int = Field(175, ge=1, le=MAX_CHUNKS)
    chunk_s: float = Field(2.0, ge=0.01, le=3600)
    cumulative_mbps: tuple[Mbps, ...] = Field(
        (1.45, 2.45, 4.15, 6.36), min_length=1, max_length=MAX_LAYERS
    )
    sizes: tuple[tuple[Mbit, ...], ...] | None = None
    vbr: float = Field(0.0, ge=0, le=1)
    vbr_seed: int = Field(0, ge=0, lt=2**32)
    coding: Literal["layered", "plain"] = "layered"

    @model_validator(mode="before")
    @classmethod
    def _resolve_sizes(cls, keys: Any) -> Any:
        """Read a file of sizes into rows, and let them stand in for keys that are left out."""
        if not isinstance(keys, Mapping) or (sizes := keys.get("sizes")) is None:
            return keys
        if isinstance(sizes, str) and sizes == ENVIVIO and not exists(Path(sizes)):
            if keys.get("coding") != "plain":
                raise ValueError(f'the {ENVIVIO} sizes are whole levels. Set coding = "plain".')
            keys, sizes = {"chunk_s": PENSIEVE_CHUNK_S, **keys}, envivio_mbit()
        elif isinstance(sizes, str | os.PathLike):
            bare = cls.parse({**keys, "sizes": None}, "beside sizes")
            nominal_mbit = bare.nominal_mbit() if "cumulative_mbps" in keys else None
            sizes = read_sizes(user_path(sizes), nominal_mbit, bare.is_plain)
        sizes = sizes.tolist() if isinstance(sizes, np.ndarray) else sizes
        implied = _implied_by(sizes, keys.get("chunk_s", 2.0), keys.get("coding") == "plain")
        return {**implied, **keys, "sizes": sizes}

    @field_validator("cumulative_mbps")
    @classmethod
    def _rates_increase(cls, rates: tuple[float, ...]) -> tuple[float, ...]:
        if (np.diff(rates) <= 0).any():
            raise ValueError(
                f"rates must increase, but got {list(rates)}. "
                "Each is a level's, or the total of a layer and all below it."
            )
        return rates

    @model_validator(mode="after")
    def _sizes_fit(self) -> Self:
        if self.nominal_mbit().min() < MIN_LAYER_MBIT:
            raise ValueError("a layer comes to less than one bit. cumulative_mbps is in Mbit/s.")
        if self.sizes is None:
            return self
        if self.vbr:
            raise ValueError("vbr draws sizes, but sizes gives them. Leave one of the two out.")
        for chunk, row in enumerate(self.sizes):
            if len(row) != self.layers:
                raise ValueError(
                    f"sizes has {len(row)} layers for chunk {chunk}, but cumulative_mbps has "
                    f"{self.layers} rates. Give one size for each rate."
                )
        if len(self.sizes) != self.chunks:
            raise ValueError(
                f"sizes has {len(self.sizes)} rows, but chunks is {self.chunks}. "
                "Give one row for each chunk, or leave chunks out."
            )
        return self

    @property
    def layers(self) -> int:
        """The number of layers, the base layer included."""
        return len(self.cumulative_mbps)

    @property
    def is_plain(self) -> bool:
        """Whether chunks come in whole levels, and not in layers."""
        return self.coding == "plain"

    def nominal_mbit(self) -> NDArray[np.float64]:
        """The size of each layer or level of one chunk at a constant bit rate."""
        if self.is_plain:
            return np.array(self.cumulative_mbps, np.float64) * np.float64(self.chunk_s)
        return np.diff(self.cumulative_mbps, prepend=0.0) * self.chunk_s

    def sizes_mbit(self) -> NDArray[np.float64]:
        """The size of each layer of each chunk: chunks by layers."""
        if self.sizes is not None:
            return np.array(self.sizes, dtype=np.float64)
        if self.vbr:
            # A level varies as its layers would together, so it stays above the level below.
            layers_mbit = np.diff(self.cumulative_mbps, prepend=0.0) * self.chunk_s
            drawn_mbit = layers_mbit * self._variation()
            return drawn_mbit.cumsum(axis=1) if self.is_plain else drawn_mbit
        return np.tile(self.nominal_mbit(), (self.chunks, 1))

    def _variation(self) -> NDArray[np.float64]:
        """Log-normal factors that drift from chunk to chunk and average 1 in each layer."""
        # Unlike Generator, RandomState gives the same numbers in every version of NumPy.
        noise = np.random.RandomState(self.vbr_seed).standard_normal((self.chunks, 1 + self.layers))
        scene = noise[:, 0].tolist()
        for chunk in range(1, self.chunks):
            scene[chunk] = (
                _SCENE_KEEP * scene[chunk - 1] + (1 - _SCENE_KEEP**2) ** 0.5 * scene[chunk]
            )
        scores = (1 - _LAYER_SHARE) ** 0.5 * np.c_[scene] + _LAYER_SHARE**0.5 * noise[:, 1:]
        factors: NDArray[np.float64] = np.exp(np.sqrt(np.log1p(self.vbr**2)) * scores)
        factors /= factors.mean(axis=0)
        return factors


def _implied_by(sizes: Any, chunk_s: Any, plain: bool) -> dict[str, Any]:
    """The chunks and mean rates of `sizes`; nothing if they are bad, which their field reports."""
    try:
        sizes_mbit, seconds = np.array(sizes, dtype=np.float64), float(chunk_s)
    except (TypeError, ValueError, OverflowError):
        return {}
    sound = sizes_mbit.size and ((sizes_mbit >= MIN_LAYER_MBIT) & (sizes_mbit <= 1e8)).all()
    if sizes_mbit.ndim != 2 or not sound or not seconds >= 0.01:
        return {}
    means_mbit = sizes_mbit.mean(axis=0)
    rates = (means_mbit if plain else means_mbit.cumsum()) / seconds
    return {"chunks": len(sizes_mbit), "cumulative_mbps": rates.tolist()}
