"""Mesh files. The generator uses this, and copies it into the module `mesh_formats`.

trimesh reads PLY. Of an OBJ or STL file it may skip lines, and so lose a whole piece without a word.
"""

import codecs
import io
import re
from collections.abc import Callable
from typing import Any

import numpy as np

# ---- included from here on ----

_STL_HEADER = 84  # bytes, of which the last four count the facets
_STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_FACET = re.compile(r"outer\s+loop((?:\s+vertex(?:\s+\S+){3}){3})\s+endloop\s+endfacet")


def _text(raw: bytes) -> str:
    encoding = "utf-16" if raw[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
    return re.sub(r"\r\n?", "\n", raw.decode(encoding, "replace"))


def _from_obj(raw: bytes) -> tuple[Any, Any]:
    vertices: list[list[float]] = []
    faces: list[list[int]] = []
    for line in _text(raw).replace("\\\n", " ").split("\n"):
        kind, *words = line.partition("#")[0].split() or [""]
        try:
            if kind == "v":
                x, y, z = map(float, words[:3])
                vertices.append([x, y, z])
            elif kind == "f":  # a negative number counts back from the last vertex so far
                numbers = [int(word.partition("/")[0]) for word in words]
                faces.append([number + len(vertices) if number < 0 else number - 1 for number in numbers])
        except ValueError:
            raise ValueError(f"cannot read the line {line.strip()[:60]!r}") from None
        if kind in ("surf", "curv"):
            raise ValueError("has curved surfaces; save it as polygons")
    return vertices, faces


def _from_stl(raw: bytes) -> tuple[Any, Any]:
    count = int.from_bytes(raw[_STL_HEADER - 4 : _STL_HEADER], "little")
    if count and 0 <= len(raw) - _STL_HEADER - count * _STL_FACET.itemsize < _STL_FACET.itemsize:
        corners = np.frombuffer(raw, _STL_FACET, count, _STL_HEADER)["corners"].astype(float)
    else:
        text = _text(raw).lower()
        facets = _FACET.findall(text)
        begun, ended, stated = (
            len(re.findall(rf"^\s*{word}\b", text, re.MULTILINE)) for word in ("solid", "endsolid", "facet")
        )
        if not begun or begun != ended or stated != len(facets):
            raise ValueError("is cut short or damaged, or is no STL file")
        corners = np.array(" ".join(facets).replace("vertex", " ").split(), float)
    return corners.reshape(-1, 3), np.arange(corners.size // 3).reshape(-1, 3)


def _from_ply(raw: bytes, load: Callable[..., Any]) -> tuple[Any, Any]:
    header, _, body = raw.partition(b"end_header")
    stated = sum(map(int, re.findall(rb"^\s*element\s+\S+\s+(\d+)", header, re.MULTILINE)))
    if b"format ascii" in header and sum(map(bool, map(bytes.strip, body.splitlines()))) != stated:
        raise ValueError(f"does not have the {stated} lines that its header states; it may be cut short")
    try:
        mesh = load(io.BytesIO(raw), "ply", process=False, skip_materials=True)
    except Exception:  # its parser fails in many ways
        raise ValueError(
            "is not readable as PLY; if it is binary and its faces differ in size, save it as text"
        ) from None
    return mesh.vertices, getattr(mesh, "faces", [])


def parsed(raw: bytes, suffix: str, loader: Callable[[], Callable[..., Any]]) -> tuple[np.ndarray, Any]:
    """The vertices and faces in an .stl, .obj or .ply file. For the last, `loader` must give trimesh's `load_mesh`."""
    if suffix == ".ply":
        vertices, faces = _from_ply(raw, loader())
    else:
        vertices, faces = _from_obj(raw) if suffix == ".obj" else _from_stl(raw)
    if not len(faces):
        raise ValueError("holds no faces; it may be cut short, or a cloud of points")
    if not np.isfinite(points := np.array(vertices, float).reshape(-1, 3)).all():
        raise ValueError("a vertex is not finite")
    return points, np.asarray(faces) if len(set(map(len, faces))) == 1 else faces
