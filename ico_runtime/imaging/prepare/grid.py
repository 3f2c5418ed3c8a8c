"""The hits' photons on one square grid in q. They are kept in the run's journal, and read a batch at a time."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...files.frames import Shot
from .conditions import Conditions
from .pixels import Layout


def _flattened(layout: Layout) -> np.ndarray:
    """Return each pixel's q across the beam, lengthened to the whole |q|. The shape is (2, pixels)."""
    return layout.q[:2] * (layout.magnitudes / np.maximum(np.hypot(*layout.q[:2]), 1e-300))


@dataclass(frozen=True, eq=False)
class Grid:
    """A square grid in q. Its arrays have one entry for each cell that holds a pixel."""

    width: float  # of a cell, in q
    origin: np.ndarray  # the corner of the first cell
    numbers: np.ndarray  # by row and column, each cell's number; -1 for one that holds no pixel
    q: np.ndarray  # the centres, in the layout that the grid was made for; shape (2, cells)
    responses: np.ndarray  # summed over its pixels
    pixel_response: float  # of the median pixel
    curvature: float  # typical of the run; q along the beam is -curvature·|q|²

    @classmethod
    def of(cls, layout: Layout, widest: float, q_max: float) -> "Grid":
        """Build a grid whose cells are whole pixels, out to |q| = q_max."""
        used = np.flatnonzero((layout.weights > 0) & (layout.magnitudes < q_max))
        if not len(used):
            raise ValueError(
                "no pixel lies within the first fringes of the particle; check its size and the length units"
            )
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
        return cls(width, origin, numbers, centres, responses, float(np.median(weights)), layout.beam.curvature)

    @cached_property
    def magnitudes(self) -> np.ndarray:
        return np.hypot(*self.q)

    @property
    def dtype(self) -> np.dtype:
        """The type of one frame's record."""
        size = len(self.responses)
        return np.dtype(
            [
                ("counts", np.float32, size),
                ("lit", np.float32, size),  # the frame's response in a cell, over the grid's
                ("noise", float),  # the variance that reading adds to a pixel
                ("gas", np.float32, size),  # the photons of the frame's background, as far as its shape is known
                ("offsets", np.float16, (2, size)),  # of the frame's pixels from each cell's centre, in cells
                ("curvature", float),  # of the frame's Ewald sphere
            ]
        )

    def q_of(self, record: np.ndarray, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the mean q of one frame's pixels in these cells, with shape (2, cells)."""
        return self.q[:, cells] + self.width * record["offsets"][:, cells].astype(float)

    def cells_of(self, layout: Layout) -> np.ndarray:
        """Return each pixel's cell, or -1 for a pixel that lies in none."""
        column, row = np.floor((_flattened(layout) - self.origin[:, None]) / self.width).astype(np.intp)
        is_inside = (row >= 0) & (row < len(self.numbers)) & (column >= 0) & (column < self.numbers.shape[1])
        return np.where(is_inside, self.numbers[row * is_inside, column * is_inside], -1)

    def noise(self, records: np.ndarray) -> np.ndarray:
        """Return the variance that reading adds to each cell."""
        return records["noise"][..., None] * records["lit"] * self.responses / self.pixel_response

    def picture(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.numbers >= 0, values[self.numbers], np.nan)


@dataclass(frozen=True, eq=False)
class Gridding:
    """A worker's task, which converts shots to records on the grid."""

    grid: Grid
    conditions: Conditions
    gases: np.ndarray | None  # the image of each background, by pixel

    def _gas(self, layout: Layout, number: int, pixels: np.ndarray) -> np.ndarray:
        """Return a background's photons in these pixels, or zeros if none is known for this layout."""
        if self.gases is None or layout.shape != self.conditions.shape:
            return np.zeros(len(pixels))
        return np.nan_to_num(self.gases.reshape(-1, len(layout.weights))[number, pixels]).clip(0)

    def __call__(self, batch: tuple[list[Shot], list[int]]) -> np.ndarray:
        """Put shots on the grid, each by its geometry. Each comes with the number of its background."""
        (shots, gas_numbers), grid = batch, self.grid
        records, size = np.zeros(len(shots), grid.dtype), len(grid.responses)
        layout, cells, offsets = None, np.zeros(0, int), np.zeros((2, 0))
        for record, frame, gas_number in zip(records, self.conditions.frames(shots), gas_numbers):
            if frame is None:
                continue
            frame = frame.without(frame.strays())
            if frame.layout is not layout:
                layout, cells = frame.layout, grid.cells_of(frame.layout)
                offsets = (_flattened(layout) - grid.q[:, cells]) / grid.width
            used = np.flatnonzero(frame.lit & (cells >= 0))
            summed, weights = partial(np.bincount, cells[used], minlength=size), layout.weights[used]
            responses = summed(weights)
            record["counts"] = summed(frame.counts[used])
            record["lit"] = responses / grid.responses
            record["noise"] = frame.noise
            record["gas"] = summed(self._gas(layout, gas_number, used))
            record["offsets"] = [summed(weights * row) / np.where(responses, responses, 1) for row in offsets[:, used]]
            record["curvature"] = layout.beam.curvature
        return records
