"""Fits every frame of a file, and writes one table row a frame."""

import csv
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import units
from ..detector import Pixels
from ..files.access import PathName, blaming, check_outputs, replacing, require_text
from ..files.frames import open_frames
from ..files.particles import Particle, as_particle
from ..fitting.pattern import fit_pattern
from .journal import Journal, fingerprint
from .simulation import checked_mask, response

_SUMMARY = ("photons", "reduced_deviance", "rotation_x", "rotation_y", "rotation_z", "rotation_error", "rotation_lead")


@dataclass(frozen=True, eq=False)
class _Fitter:
    particle: Particle
    detector: Pixels
    mask: np.ndarray
    polarisation: str
    background: bool

    @property
    def names(self) -> list[str]:
        return [*self.particle.start, *["background"] * self.background, "scale"]

    @property
    def dtype(self) -> np.dtype:
        return np.dtype([("status", "U80"), ("numbers", float, len(_SUMMARY) + 2 * len(self.names))])

    def fit(self, counts: np.ndarray, ignored: np.ndarray) -> Any:
        return fit_pattern(
            self.particle.build,
            self.particle.start,
            self.detector.q(),
            counts,
            self.mask | ignored,
            bounds=self.particle.bounds,
            weights=response(self.detector, self.polarisation),
            background=self.background,
        )

    def __call__(self, batch: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        records = np.zeros(len(batch[0]), self.dtype)
        for row, frame in enumerate(zip(*batch)):
            try:
                fit = self.fit(*frame)
            except (ValueError, ArithmeticError) as error:
                records[row] = f"failed: {error}", np.nan
                continue
            turn = np.full(3, np.nan) if fit.rotation is None else fit.rotation.as_rotvec(degrees=True)
            pairs = [number for name in self.names for number in (fit.values[name], fit.errors[name])]
            records[row] = (
                fit.status,
                [fit.photons, fit.reduced_deviance, *turn, np.degrees(fit.rotation_error), fit.rotation_lead, *pairs],
            )
        return records


def fit_frames(
    particle: Particle | PathName,
    data: PathName,
    output: PathName,
    detector: Pixels | None = None,
    *,
    dataset: str | None = None,
    mask: ArrayLike | None = None,
    polarisation: str = "x",
    background: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    progress: bool = False,
) -> dict[str, int]:
    """Fit each frame of a CXI, HDF5 or .npy file, write a CSV table, and return how many frames got each status.

    The detector, in the particle's length unit, comes from a CXI file if it is not given. `mask` adds to the file's.
    """
    particle = as_particle(particle)
    check_outputs([output], [data, *particle.files])
    require_text(output)
    with open_frames(data, dataset) as frames:
        detector = detector or frames.detector(units.metres(particle.unit))
        shape = tuple(detector.shape)
        with blaming(data):
            count = frames.count(shape)
        fitter = _Fitter(particle, detector, checked_mask(mask, detector), polarisation, background)
        # What would fail for every frame is refused once, here.
        fitter.fit(np.zeros(shape), np.zeros(shape, bool))
        particle.model.intensity(detector.q()[~fitter.mask])
        identity = fingerprint(
            particle=(particle.model, particle.bounds),
            frames=count,
            data=np.array([frames.read(range(i, i + 1), shape) for i in (0, count - 1)], dtype=float),
            detector=detector.q(),
            mask=fitter.mask,
            polarisation=polarisation,
            background=background,
        )
        with Journal(output, fitter.dtype, count).filled(
            identity,
            fitter,
            lambda span: frames.read(span, shape),
            1,
            workers=workers,
            scheduler=scheduler,
            resume=resume,
            progress=progress,
        ) as batches:
            return _write_table(output, fitter.names, batches)


def _write_table(path: PathName, names: list[str], batches: Any) -> dict[str, int]:
    statuses: Counter[str] = Counter()
    # A spreadsheet would run a heading that starts like a formula.
    headings = ["fluence" if name == "scale" else name if name[:1].isalnum() else f"'{name}" for name in names]
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["frame", "status", *_SUMMARY, *(name + tail for name in headings for tail in ("", "_error"))])
        for number, (status, numbers) in enumerate(record for batch in batches for record in batch):
            table.writerow([number, status, *(f"{value:.10g}" for value in numbers)])
            statuses[str(status)] += 1
    return dict(statuses)
