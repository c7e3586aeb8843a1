"""The layered video of a scenario."""

from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from groupcast_env.settings import Settings

MAX_CHUNKS = 100_000
MAX_LAYERS = 16

Positive = Annotated[float, Field(gt=0)]


class Video(Settings):
    """A video of `chunks` chunks, each in as many layers as `cumulative_mbps` has rates.

    `sizes` gives each layer of each chunk its own size (VBR): a CSV file, or rows of Mbit.
    """

    chunks: int = Field(175, ge=1, le=MAX_CHUNKS)
    chunk_s: Positive = 2.0
    cumulative_mbps: tuple[Positive, ...] = Field(
        (1.45, 2.45, 4.15, 6.36), min_length=1, max_length=MAX_LAYERS
    )
    sizes: tuple[tuple[Positive, ...], ...] | None = None

    @field_validator("cumulative_mbps")
    @classmethod
    def _rates_increase(cls, rates: tuple[float, ...]) -> tuple[float, ...]:
        if (np.diff(rates) <= 0).any():
            raise ValueError(
                f"rates must increase, but got {list(rates)}. "
                "Each is the total of its layer and all below it."
            )
        return rates

    @field_validator("sizes", mode="before")
    @classmethod
    def _read_sizes(cls, sizes: Any) -> Any:
        if isinstance(sizes, str | Path):
            return np.loadtxt(sizes, delimiter=",", ndmin=2).tolist()
        return sizes.tolist() if isinstance(sizes, np.ndarray) else sizes

    @model_validator(mode="after")
    def _sizes_fit(self) -> Self:
        if self.sizes is not None and (
            len(self.sizes) != self.chunks or any(len(row) != self.layers for row in self.sizes)
        ):
            raise ValueError(
                f"sizes must have {self.chunks} rows (chunks) of {self.layers} sizes (one for "
                f"each rate in cumulative_mbps), but has {len(self.sizes)} rows."
            )
        return self

    @property
    def layers(self) -> int:
        """The number of layers, the base layer included."""
        return len(self.cumulative_mbps)

    def sizes_mbit(self) -> NDArray[np.float64]:
        """The size of each layer of each chunk: chunks by layers."""
        if self.sizes is not None:
            return np.array(self.sizes, dtype=np.float64)
        nominal = np.diff(self.cumulative_mbps, prepend=0.0) * self.chunk_s
        return np.tile(nominal, (self.chunks, 1))
