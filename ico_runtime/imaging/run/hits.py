"""A run's single hits in one CXI file, for other programs."""

import warnings
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from ...core import units
from ...files.access import PathName
from ...files.frames import Shots
from ...files.frames.writing import Hit, write_hits
from .table import Results, headings
from .task import FrameTask, Row


def _hits(task: FrameTask, shots: Shots, results: Results) -> Iterator[Hit]:
    for number, record in zip(results.frames[results.is_single].tolist(), results.records[results.is_single]):
        shot, (source, place) = shots.shot(number), shots.origin(number)
        (frame,) = task.conditions.frames([shot])
        assert frame is not None and shot.detector is not None
        status, numbers, hit, details = record
        values = dict(zip(headings(results), [place, status, *numbers, hit, *details, str(source)]))
        turn = Rotation.from_rotvec(np.nan_to_num(Row(record, results.names).rotation), degrees=True)
        shape = frame.layout.shape
        yield Hit(frame.counts.reshape(shape), ~frame.lit.reshape(shape), shot.detector, turn, values)


def save_hits(path: PathName, task: FrameTask, shots: Shots, results: Results) -> None:
    if not results.is_single.any():
        warnings.warn(f"{path} is not written, as no frame is a single hit", stacklevel=2)
        return
    notes = {"particle": task.particle.text, "polarisation": task.conditions.polarisation}
    write_hits(path, _hits(task, shots, results), units.metres(task.particle.unit), notes)
