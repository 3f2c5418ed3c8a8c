"""The hits' photons on one square grid in q. They are kept in the run's journal, and read a batch at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...files.frames import Shot
from .conditions import Conditions
from .pixels import Layout


def _flattened(layout: Layout) -> np.ndarray:
    """Each pixel's q across the beam, lengthened to the whole |q|. Shape (2, pixels)."""
    return layout.q[:2] * (layout.magnitudes / np.maximum(np.hypot(*layout.q[:2]), 1e-300))


@dataclass(frozen=True, eq=False)
class Grid:
    """Its arrays have one entry for each cell that holds a pixel."""

    width: float  # of a cell, in q
    origin: np.ndarray  # the corner of the first cell
    numbers: np.ndarray  # by row and column, each cell's number; -1 for one that holds no pixel
    q: np.ndarray  # shape (2, cells)
    responses: np.ndarray  # summed over its pixels
    gases: np.ndarray  # the photons of each of the run's backgrounds, as far as their shapes are known
    pixel_response: float  # of a middling pixel
    curvature: float  # q along the beam is -curvature·|q|²

    @classmethod
    def of(cls, layout: Layout, widest: float, q_max: float, images: np.ndarray | None) -> "Grid":
        """Cells of whole pixels, out to |q| = q_max. `images` holds one background or several."""
        used = np.flatnonzero((layout.weights > 0) & (layout.magnitudes < q_max))
        if not len(used):
            raise ValueError("no pixel lies within the first fringes of the start; check its size and the length units")
        q, weights = _flattened(layout)[:, used], layout.weights[used]
        width = layout.pixel_width * max(int(widest / layout.pixel_width), 1)
        # The cells' edges pass between the pixels nearest the beam, which weigh most.
        edge = q[:, layout.magnitudes[used].argmin()] - layout.pixel_width / 2
        origin = edge - width * np.ceil((edge - q.min(axis=1)) / width)
        column, row = ((q - origin[:, None]) / width).astype(np.intp)
        is_used = np.zeros((row.max() + 1, column.max() + 1), bool)
        is_used[row, column] = True
        numbers = np.where(is_used, np.cumsum(is_used).reshape(is_used.shape) - 1, -1).astype(np.int32)
        cells = numbers[row, column]
        responses = np.bincount(cells, weights)
        centres = np.array([np.bincount(cells, weights * values) for values in q]) / responses
        flat_images = np.zeros((1, len(layout.weights))) if images is None else images.reshape(-1, len(layout.weights))
        gases = np.array([np.bincount(cells, np.nan_to_num(image[used]).clip(0)) for image in flat_images])
        return cls(width, origin, numbers, centres, responses, gases, float(np.median(weights)), layout.beam.curvature)

    @cached_property
    def magnitudes(self) -> np.ndarray:
        return np.hypot(*self.q)

    @property
    def dtype(self) -> np.dtype:
        """Of one frame. `lit` is the share of a cell's response that the frame has, and `noise` a pixel's variance."""
        size = len(self.responses)
        return np.dtype([("counts", np.float32, size), ("lit", np.float32, size), ("noise", float)])

    def with_gas(self, records: np.ndarray, gas_numbers: np.ndarray) -> np.ndarray:
        """The records with one more field, `gas`, which is the background that each has."""
        extended = np.zeros(len(records), [*self.dtype.descr, ("gas", np.float32, len(self.responses))])
        for name in ("counts", "lit", "noise"):
            extended[name] = records[name]
        extended["gas"] = self.gases[gas_numbers]
        return extended

    def cells_of(self, layout: Layout) -> np.ndarray:
        """-1 for a pixel that lies in none."""
        column, row = np.floor((_flattened(layout) - self.origin[:, None]) / self.width).astype(np.intp)
        is_inside = (row >= 0) & (row < len(self.numbers)) & (column >= 0) & (column < self.numbers.shape[1])
        return np.where(is_inside, self.numbers[row * is_inside, column * is_inside], -1)

    def noise(self, records: np.ndarray) -> np.ndarray:
        """The variance that reading adds to each cell."""
        return records["noise"][..., None] * records["lit"] * self.responses / self.pixel_response

    def picture(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.numbers >= 0, values[self.numbers], np.nan)


@dataclass(frozen=True, eq=False)
class Gridding:
    """A worker's task, from shots to records."""

    grid: Grid
    conditions: Conditions

    def __call__(self, shots: list[Shot]) -> np.ndarray:
        records, size = np.zeros(len(shots), self.grid.dtype), len(self.grid.responses)
        layout, cells = None, np.zeros(0, int)
        for record, frame in zip(records, self.conditions.frames(shots)):
            if frame is None:
                continue
            frame = frame.without(frame.strays())
            if frame.layout is not layout:
                layout, cells = frame.layout, self.grid.cells_of(frame.layout)
            used = frame.lit & (cells >= 0)
            record["counts"] = np.bincount(cells[used], frame.counts[used], size)
            record["lit"] = np.bincount(cells[used], layout.weights[used], size) / self.grid.responses
            record["noise"] = frame.noise
        return records
