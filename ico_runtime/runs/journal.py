"""Keeps a run's finished frames, so that an interrupted run can go on.

OUTPUT.partial/frames.npy holds one record a frame, and is a valid .npy file at every moment: records are
appended first, and only then counted in its header. settings.txt beside it says which run they belong to.
"""

import hashlib
import io
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..files.access import PathName, blaming
from .workers import in_order

FORMAT_VERSION = 1
_BATCH_BYTES = 1 << 24


def fingerprint(**settings: Any) -> str:
    """One line a setting, with long ones hashed."""

    def shown(value: Any) -> str:
        if isinstance(value, np.ndarray):
            return hashlib.sha256(np.ascontiguousarray(value).tobytes()).hexdigest()
        return hashlib.sha256(text.encode()).hexdigest() if len(text := ascii(value)) > 100 else text

    return "".join(f"{name} = {shown(value)}\n" for name, value in {"format": FORMAT_VERSION, **settings}.items())


class Journal:
    def __init__(self, output: PathName, dtype: np.dtype, total: int) -> None:
        self.folder = Path(f"{os.fspath(output)}.partial")
        self.file, self.dtype, self.total, self.done = self.folder / "frames.npy", dtype, total, 0

    def _header(self) -> bytes:
        """NumPy pads it so that its length does not depend on the count."""
        buffer = io.BytesIO()
        description = {"descr": np.lib.format.dtype_to_descr(self.dtype), "fortran_order": False, "shape": (self.done,)}
        np.lib.format.write_array_header_2_0(buffer, description)
        return buffer.getvalue()

    def _open(self, settings: str, resume: bool) -> None:
        record = self.folder / "settings.txt"
        if self.file.exists():
            if not resume:
                raise ValueError("holds an unfinished run; add --resume to go on with it, or delete it")
            if changed := sorted(set(settings.splitlines()) - set(record.read_text().splitlines())):
                names = ", ".join(line.partition(" ")[0] for line in changed)
                raise ValueError(f"was started with other settings ({names}); restore them, or delete it")
            self.done = len(np.load(self.file, mmap_mode="r"))
        needed, free = (self.total - self.done) * self.dtype.itemsize, shutil.disk_usage(self.folder.parent).free
        if needed > free:
            raise ValueError(f"the run needs {needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB is free")
        if not self.file.exists():
            self.folder.mkdir(exist_ok=True)
            record.write_text(settings)
            self.file.write_bytes(self._header())

    def append(self, records: np.ndarray) -> None:
        with blaming(self.file), self.file.open("r+b") as file:
            file.seek(len(self._header()) + self.done * self.dtype.itemsize)
            file.write(records.tobytes())
            file.flush()
            self.done += len(records)
            file.seek(0)
            file.write(self._header())

    def batches(self) -> Iterator[np.ndarray]:
        step = _BATCH_BYTES // self.dtype.itemsize + 1
        with self.file.open("rb") as file:
            file.seek(len(self._header()))
            for start in range(0, self.done, step):
                yield np.fromfile(file, self.dtype, min(step, self.done - start))

    def discard(self) -> None:
        for name in ("frames.npy", "settings.txt"):
            (self.folder / name).unlink(missing_ok=True)
        if not any(self.folder.iterdir()):
            self.folder.rmdir()

    @contextmanager
    def filled(
        self,
        settings: str,
        task: Callable[[Any], np.ndarray],
        inputs: Callable[[range], Any],
        batch_size: int,
        *,
        workers: int | None,
        scheduler: str | None,
        resume: bool,
        progress: bool,
    ) -> Iterator[Iterable[np.ndarray]]:
        """Runs task(inputs(frames)) for the frames still missing, and gives all the records in batches.

        The journal goes away once the caller has written its output.
        """
        with blaming(self.folder):
            self._open(settings, resume)
        starts = range(self.done, self.total, batch_size)
        work = (inputs(range(start, min(start + batch_size, self.total))) for start in starts)
        try:
            with tqdm(total=self.total, initial=self.done, unit="frame", disable=not progress or self.total < 2) as bar:
                for records in in_order(task, work, len(starts), workers, scheduler):
                    self.append(records)
                    bar.update(len(records))
            yield self.batches()
        except BaseException as error:
            if self.done:
                error.add_note(
                    f"{self.done} of {self.total} frames are kept in {self.folder}; --resume goes on from there"
                )
            else:
                self.discard()
            raise
        self.discard()
