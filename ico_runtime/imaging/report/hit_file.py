"""A run's single hits in one CXI file, for other programs."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from ...core import units
from ...files.access import PathName
from ...files.frames import Shots
from ...files.frames.writing import Hit, write_hits
from ...files.scales import FLUENCE_UNIT
from ..run.results import Results
from ..run.task import FrameTask, Row
from .fit_table import headings


def _hits(task: FrameTask, shots: Shots, results: Results) -> Iterator[Hit]:
    for number, record in zip(results.frames[results.is_single].tolist(), results.records[results.is_single]):
        shot, (source, frame_number) = shots.shot(number), shots.origin(number)
        (frame,) = task.conditions.frames([shot])
        assert frame is not None and shot.detector is not None
        status, numbers, hit, details = record
        values = dict(zip(headings(results), [frame_number, status, *numbers, hit, *details, str(source)]))
        values[FLUENCE_UNIT] = task.particle.fluence_unit
        rotation = Rotation.from_rotvec(np.nan_to_num(Row(record, results.names).rotation), degrees=True)
        shape = frame.layout.shape
        yield Hit(
            frame.counts.reshape(shape), ~frame.lit.reshape(shape), shot.detector, rotation, values, shot.background
        )


def save_hits(path: PathName, task: FrameTask, shots: Shots, results: Results, warnings: Sequence[str]) -> None:
    notes = {"particle": task.particle.text, "polarisation": task.conditions.polarisation}
    notes |= {"warnings": "\n".join(warnings).encode(errors="replace").decode()} if warnings else {}
    write_hits(path, _hits(task, shots, results), units.metres(task.particle.unit), notes)
