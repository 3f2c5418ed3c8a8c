"""Keeps a run's finished frames, so that an interrupted run can go on.

OUTPUT.partial/frames.npy holds one record a frame, and is a valid .npy file at every moment: records are
appended first, and only then counted in its header. settings.txt beside it says which run they belong to,
and the run that is alive holds the file `lock`.
"""

import io
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, Protocol, runtime_checkable

import filelock
import numpy as np
from tqdm import tqdm

from ico_common.atomic import atomic_write
from ico_common.errors import error_context

from ..core import backends
from ..files.access import PathName, read_npy
from .identity import Identity
from .workers import Resources, in_order

FORMAT_VERSION = 2
_LATER_SETTINGS = ("background_shape", "readout")  # a journal from before they existed lacks them
# The settings that are stored as they are given.
_OPTIONS = ("seed", "odd", "stretch", "noise", "oversample", "polarisation")
_BATCH_BYTES = 1 << 24
_SETTINGS = "settings.txt"


class Run(Protocol):
    """Work that gives one record for each frame."""

    @property
    def dtype(self) -> np.dtype: ...

    @property
    def count(self) -> int: ...

    @property
    def batch_size(self) -> int: ...

    @property
    def task(self) -> Callable[[Any], np.ndarray]:
        """The function that converts the result of `inputs` to records. It is sent to the workers."""

    @property
    def numpy_seconds(self) -> float:
        """An estimate of how long the whole run would take without Numba."""

    def warm_up(self) -> None:
        """Call each kernel that the task needs, so that it is compiled once and not on every worker."""

    def inputs(self, frames: range) -> Any: ...

    def identity(self) -> Identity: ...


@runtime_checkable
class OlderRun(Protocol):
    """A kind of run that journals of format 1 can hold."""

    def format_1_identity(self) -> Identity: ...

    def made(self, records: np.ndarray) -> bool:
        """Return whether this run reproduces these first records. Format 1 stored too few settings to tell."""


def _folder_of(output: PathName) -> Path:
    return Path(f"{os.fspath(output)}.partial")


def _read_settings(path: Path) -> Identity:
    lines = (line.partition(" = ") for line in path.read_text("utf-8", "replace").splitlines())
    return {name: value for name, _, value in lines}


def resumed_settings(output: PathName, resume: bool) -> Identity:
    """Return the settings of the journal that a run will go on with. They are empty if it starts afresh."""
    path = _folder_of(output) / _SETTINGS
    with error_context(path):
        return _read_settings(path) if resume and path.is_file() else {}


class Journal:
    def __init__(self, output: PathName, run: Run, resume: bool, redoes_older_records: bool = False) -> None:
        self.folder, self.run, self.resume = _folder_of(output), run, resume
        self.path, self.settings = self.folder / "frames.npy", self.folder / _SETTINGS
        self.redoes_older_records = redoes_older_records
        self.done = 0
        self.upgraded = 0  # the records that lacked some of today's fields
        self._file: BinaryIO

    def _header(self) -> bytes:
        """Build the .npy header. NumPy pads it, so that its length does not depend on the count."""
        buffer, descr = io.BytesIO(), np.lib.format.dtype_to_descr(self.run.dtype)
        np.lib.format.write_array_header_2_0(buffer, {"descr": descr, "fortran_order": False, "shape": (self.done,)})
        return buffer.getvalue()

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with error_context(self.folder):
            self.folder.mkdir(exist_ok=True)
            lock = filelock.FileLock(self.folder / "lock", timeout=0)
            try:
                lock.acquire()
            except filelock.Timeout:
                raise ValueError(
                    "another run is alive and writing here; wait for it, or choose another output"
                ) from None
            held = os.stat(lock.lock_file)
        try:
            yield
        finally:
            is_ours = _is_at(held, Path(lock.lock_file))
            lock.release()
            with suppress(OSError):  # the folder stays if it holds frames
                if is_ours and not self.path.exists():
                    Path(lock.lock_file).unlink(missing_ok=True)
                    self.folder.rmdir()

    def _stored_settings(self) -> Identity:
        if not self.settings.exists():
            raise ValueError("has lost its settings.txt, so it cannot be resumed; delete it")
        stored = _read_settings(self.settings)
        # The first reconstructions kept two options in one line.
        odd, has_both, seed = stored.pop("reconstruction", "").strip("[]").partition(", ")
        return stored | ({"odd": odd, "seed": seed} if has_both else {})

    def _changed_settings(self, identity: Identity, dtype: np.dtype, count: int) -> list[str]:
        """List the settings that differ from the stored ones. `dtype` and `count` describe the stored records."""
        stored = self._stored_settings()
        version = stored.pop("format", "unknown")
        if version not in ("1", str(FORMAT_VERSION)):
            raise ValueError(f"has format {version}, and this release reads up to {FORMAT_VERSION}")
        older = self.run if version == "1" and isinstance(self.run, OlderRun) else None
        expected = older.format_1_identity() if older else identity
        names = stored.keys() | (expected.keys() - set(_LATER_SETTINGS))
        if changed := sorted(name for name in names if stored.get(name) != expected.get(name)):
            return changed
        if not _is_start_of(dtype, self.run.dtype) or count > self.run.count:
            return ["the shape of its records"]
        if older and count and not older.made(_first_batch(self.path)):
            return ["data or pixel size"]
        return []

    def _check_resumable(self, identity: Identity) -> None:
        dtype, count = _type_and_count(self.path)
        if changed := self._changed_settings(identity, dtype, count):
            stored = self._stored_settings()
            options = [f"; --{name} was {stored[name]}" for name in changed if name in _OPTIONS and name in stored]
            causes = f"({', '.join(changed)}){''.join(options)}"
            raise ValueError(f"was started with other settings {causes}; restore them, or delete it")
        if dtype == self.run.dtype:
            self.done = count
        else:
            self._upgrade(np.zeros(0, dtype) if self.redoes_older_records else np.load(self.path))

    def _upgrade(self, old: np.ndarray) -> None:
        """Rewrite old records with today's fields. New fields come last, and are left empty or NaN."""
        records, self.done = np.zeros(len(old), self.run.dtype), len(old)
        for name in records.dtype.names or ():
            if name in (old.dtype.names or ()):
                records[name] = old[name]
            elif records[name].dtype.kind == "f":
                records[name] = np.nan
        with atomic_write(self.path) as temporary:
            temporary.write_bytes(self._header() + records.tobytes())
        self.upgraded = len(old)

    def _require_room(self) -> None:
        needed, free = (self.run.count - self.done) * self.run.dtype.itemsize, shutil.disk_usage(self.folder).free
        if needed > free:
            raise ValueError(f"the run needs {_in_words(needed)} of disk, and {_in_words(free)} is free")

    def _start(self) -> None:
        with error_context(self.folder):
            is_new = not self.path.exists()
            if not is_new and not self.resume:
                raise ValueError("holds an unfinished run; add --resume to go on with it, or delete it")
            if is_new:
                self._require_room()
        identity = self.run.identity()
        with error_context(self.folder):
            if not is_new:
                self._check_resumable(identity)
                self._require_room()
        with atomic_write(self.settings) as temporary:
            lines = {"format": str(FORMAT_VERSION), **identity}
            temporary.write_text("".join(f"{name} = {value}\n" for name, value in lines.items()), "utf-8")
        if is_new:
            with atomic_write(self.path) as temporary:
                temporary.write_bytes(self._header())

    def _write(self, offset: int, data: Any) -> None:
        self._file.seek(offset)
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) :]

    def append(self, records: np.ndarray) -> None:
        with error_context(self.path):
            self._write(len(self._header()) + self.done * self.run.dtype.itemsize, records.view(np.uint8).data)
            self.done += len(records)
            self._write(0, self._header())

    def batches(self) -> Iterator[np.ndarray]:
        step = _BATCH_BYTES // self.run.dtype.itemsize + 1
        self._file.seek(len(self._header()))
        for start in range(0, self.done, step):
            yield np.fromfile(self._file, self.run.dtype, min(step, self.done - start))

    def records(self) -> np.ndarray:
        """Read all records into memory. They are not mapped, since Windows cannot replace or delete a mapped file."""
        self._file.seek(len(self._header()))
        return np.fromfile(self._file, self.run.dtype, self.done)

    def rows(self, numbers: Iterable[int]) -> np.ndarray:
        """Read the records with these numbers."""
        start, found = len(self._header()), []
        for number in numbers:
            self._file.seek(start + number * self.run.dtype.itemsize)
            found.append(self._file.read(self.run.dtype.itemsize))
        return np.frombuffer(b"".join(found), self.run.dtype)

    def _discard(self, opened: os.stat_result) -> None:
        """Delete the journal, unless its folder was replaced and so belongs to another run."""
        if _is_at(opened, self.path):
            self.path.unlink()
            self.settings.unlink(missing_ok=True)

    def _fill(self, resources: Resources, backend: str) -> None:
        run = self.run
        starts = range(self.done, run.count, run.batch_size)
        work = (run.inputs(range(start, min(start + run.batch_size, run.count))) for start in starts)
        with tqdm(
            total=run.count, initial=self.done, unit="frame", disable=not resources.progress or run.count < 2
        ) as bar:
            for records in in_order(run.task, work, len(starts), resources, backend):
                self.append(records)
                bar.update(len(records))

    @contextmanager
    def filled(self, resources: Resources) -> Iterator[Iterable[np.ndarray]]:
        """Compute the frames that are still missing, and yield all the records in batches.

        The journal goes away once the caller has written its output.
        """
        backend = backends.for_job(self.run.numpy_seconds)
        with self._locked(), backends.pinned(backend):
            self._start()
            # One handle serves the whole run, so the records are this run's even if the folder is replaced.
            self._file = self.path.open("r+b", buffering=0)
            opened = os.fstat(self._file.fileno())
            try:
                with self._file:
                    self.run.warm_up()
                    self._fill(resources, backend)
                    yield self.batches()
            except BaseException as error:
                if self.done:
                    kept = f"{self.done} of {self.run.count} frames are kept in {self.folder}"
                    if not getattr(error, "__notes__", None):  # an inner journal may have said so
                        error.add_note(f"{kept}; --resume goes on from there")
                else:
                    self._discard(opened)
                raise
            self._discard(opened)


def _in_words(size: int) -> str:
    """Format a number of bytes, to three digits or more."""
    for unit, factor in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= factor:
            return f"{size / factor:,.2f} {unit}"
    return f"{size} bytes"


def _type_and_count(path: Path) -> tuple[np.dtype, int]:
    """Return the dtype and the number of the stored records, and close the file."""
    mapped = read_npy(path)
    return mapped.dtype, len(mapped)


def _first_batch(path: Path) -> np.ndarray:
    mapped = read_npy(path)
    return np.array(mapped[: _BATCH_BYTES // mapped.dtype.itemsize + 1])


def _is_start_of(old: np.dtype, new: np.dtype) -> bool:
    return old.names is not None and old.descr == new.descr[: len(old.names)]


def _is_at(file: os.stat_result, path: Path) -> bool:
    return path.exists() and os.path.samestat(file, path.stat())
