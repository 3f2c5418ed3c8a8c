"""Generates the module of a shape file into the user's cache, whenever the file or the generator has changed.

The generator runs in a process of its own, since the runtime never imports SymPy.
"""

import hashlib
import importlib.util
import shutil
import subprocess
import sys
import tomllib
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from filelock import FileLock
from platformdirs import user_cache_path

from ico_common.console import one_line
from ico_common.text import as_toml, decoded
from ico_common.warning import InputWarning, warn

_LARGEST_FILE = 20_000_000  # bytes; the generator refuses a larger shape file or mesh
_KEY_LENGTH = 32
_WARNINGS = "warnings.txt"
# With -P, no file in the working folder can stand in for a package.
_GENERATE = ("-P", "-X", "utf8", "-c", "from ico_derive.cli import main; main()", "generate")


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise ValueError(f"shape: {path}: {error.strerror}") from None


def meshes_of(shape: Path) -> list[Path]:
    """List the mesh files that a shape file names. If it is not valid, the generator will say why."""
    try:
        document = tomllib.loads(as_toml(decoded(_content(shape))))
    except (ValueError, RecursionError):
        return []
    parts = document.get("parts")
    tables = [document, *(parts if isinstance(parts, list) else [])]
    names = (table.get("mesh") for table in tables if isinstance(table, dict))
    return [shape.parent / name for name in names if isinstance(name, str)]


def digest_of(shape: Path) -> str:
    """Hash the shape file and its meshes."""
    content = _content(shape)
    meshes = meshes_of(shape) if b"mesh" in content.replace(b"\0", b"") else []  # a fit asks at every step
    digests = [hashlib.sha256(part).digest() for part in (content, *map(_content, meshes))]
    return hashlib.sha256(b"".join(digests)).hexdigest()


@cache
def _generator_digest() -> str:
    digest = hashlib.sha256()
    for package in ("ico_derive", "ico_common"):  # the generator reads meshes with the second
        spec = importlib.util.find_spec(package)
        assert spec is not None and spec.origin is not None
        for path in sorted(Path(spec.origin).parent.rglob("*")):
            if path.suffix in (".py", ".j2", ".toml"):
                digest.update(path.read_bytes())
    return digest.hexdigest()


def _generate(shape: Path, digest: str, folder: Path) -> None:
    print(one_line(f"Generating the module of {shape.name} into {folder}."), file=sys.stderr, flush=True)
    with TemporaryDirectory(dir=folder.parent) as temporary:
        staging = Path(temporary, "module")
        command = [sys.executable, *_GENERATE, str(shape), "--out", str(staging)]
        result = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, encoding="utf-8", errors="replace"
        )
        lines = result.stderr.splitlines()
        if result.returncode:
            raise ValueError("shape: " + (lines[-1].removeprefix("Error: ") if lines else "the generator was stopped"))
        if digest_of(shape) != digest:
            raise ValueError(f"shape: {shape} changed while its module was generated; run this again")
        warnings = [line.removeprefix("Warning: ") for line in lines if line.startswith("Warning: ")]
        (staging / _WARNINGS).write_text("\n".join(warnings), encoding="utf-8")
        shutil.rmtree(folder, ignore_errors=True)  # what is left of one that was partly deleted
        staging.rename(folder)


def _module_in(folder: Path) -> Path | None:
    """Find the module in a complete cache folder. It has the name of the formula sheet."""
    module = next((sheet.with_suffix(".py") for sheet in folder.glob("*.md")), None)
    return module if module and module.is_file() and (folder / _WARNINGS).is_file() else None


def module_of(shape: Path) -> Path:
    """Return the path of the module for a shape file as it is now. Of several processes, only one generates it."""
    digest = digest_of(shape)
    key = hashlib.sha256(f"{digest} {_generator_digest()}".encode()).hexdigest()[:_KEY_LENGTH]
    folder = user_cache_path("ico-scatter", appauthor=False) / "shapes" / key
    if module := _module_in(folder):
        return module
    try:
        folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with FileLock(folder.with_suffix(".lock")):
            if not _module_in(folder):
                _generate(shape, digest, folder)
    except OSError as error:
        raise ValueError(f"shape: cannot write to {folder.parent} ({error.strerror}); set XDG_CACHE_HOME") from None
    return module_of(shape)


def repeat_warnings(shape: Path) -> None:
    """Issue again the warnings that the generator gave when it wrote the module of this shape file."""
    for line in module_of(shape).with_name(_WARNINGS).read_text(encoding="utf-8").splitlines():
        warn(InputWarning(line))
