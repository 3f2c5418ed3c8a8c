"""Readers of the vertices and faces in a mesh file.

trimesh reads PLY and GLB, once they are known to be complete. The other formats are parsed here, because trimesh may
silently skip lines of an OBJ or STL file, and fails on some polygons of OFF files.
"""

import io
import json
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from .text import decoded

SUFFIXES = (".stl", ".obj", ".ply", ".off", ".glb")

_GLB_HEADER = 20  # bytes before the JSON; they end with the file's length, the JSON's length, and its type
_GLB_TRIANGLE_FAN = 6  # a mode of drawing that trimesh skips
_STL_HEADER = 84  # bytes, of which the last four count the facets
_STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_FACET = re.compile(r"outer\s+loop((?:\s+vertex(?:\s+\S+){3}){3})\s+endloop\s+endfacet")


def _from_obj(raw: bytes) -> tuple[Any, Any]:
    vertices: list[list[float]] = []
    faces: list[list[int]] = []
    for line in decoded(raw).replace("\\\n", " ").split("\n"):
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
        text = decoded(raw).lower()
        facets = _FACET.findall(text)
        begun, ended, stated = (
            len(re.findall(rf"^\s*{word}\b", text, re.MULTILINE)) for word in ("solid", "endsolid", "facet")
        )
        if not begun or begun != ended or stated != len(facets):
            raise ValueError("is cut short or damaged, or is no STL file")
        corners = np.array(" ".join(facets).replace("vertex", " ").split(), float)
    return corners.reshape(-1, 3), np.arange(corners.size // 3).reshape(-1, 3)


def _loaded(raw: bytes, kind: str, load: Callable[..., Any], hint: str = "") -> tuple[Any, Any]:
    try:
        mesh = load(io.BytesIO(raw), kind, process=False, skip_materials=True)
    except Exception:  # its parsers fail in many ways
        raise ValueError(f"is not readable as {kind.upper()}{hint}") from None
    return mesh.vertices, getattr(mesh, "faces", [])


def _from_ply(raw: bytes, load: Callable[..., Any]) -> tuple[Any, Any]:
    header, _, body = raw.partition(b"end_header")
    stated = sum(map(int, re.findall(rb"^\s*element\s+\S+\s+(\d+)", header, re.MULTILINE)))
    if b"format ascii" in header and sum(map(bool, map(bytes.strip, body.splitlines()))) != stated:
        raise ValueError(f"does not have the {stated} lines that its header states; it may be cut short")
    return _loaded(raw, "ply", load, "; if it is binary and its faces differ in size, save it as text")


def _off_face(row: list[str], vertex_count: int) -> list[int]:
    stated = int(row[0])
    corners = [int(word) for word in row[1 : 1 + stated]]
    if stated < 3 or len(corners) < stated:
        raise ValueError("too few corners")
    if min(corners) < 0 or max(corners) >= vertex_count:
        raise ValueError("no such vertex")
    return corners


def _from_off(raw: bytes) -> tuple[Any, Any]:
    text = re.sub("#.*", "", decoded(raw))
    header = re.match(r"\s*(?:ST)?C?N?OFF\s*(\d+)\s+(\d+).*", text)
    if header is None:
        raise ValueError("does not start with OFF and the numbers of its vertices and faces")
    vertex_count, face_count = map(int, header.groups())
    rows = [line.split() for line in text[header.end() :].split("\n") if line.strip()]
    if len(rows) != vertex_count + face_count:
        raise ValueError(f"does not have the {vertex_count + face_count} lines that its header states")
    vertices, faces = [], []
    for number, row in enumerate(rows):  # a colour or a normal may follow on each line
        try:
            if number < vertex_count:
                x, y, z = map(float, row[:3])
                vertices.append([x, y, z])
            else:
                faces.append(_off_face(row, vertex_count))
        except ValueError:
            kind = "vertex" if number < vertex_count else "face"
            raise ValueError(f"cannot read the {kind} {' '.join(row)[:60]!r}") from None
    return vertices, faces


def _from_glb(raw: bytes, load: Callable[..., Any]) -> tuple[Any, Any]:
    """Read all the meshes of the scene, each where its node places it."""
    file_length, json_length = (int.from_bytes(raw[start : start + 4], "little") for start in (8, 12))
    if raw[:4] != b"glTF" or file_length != len(raw):
        raise ValueError("is cut short or damaged, or is no GLB file")
    try:
        tree = json.loads(raw[_GLB_HEADER : _GLB_HEADER + json_length])
        modes = [primitive.get("mode") for mesh in tree.get("meshes", []) for primitive in mesh["primitives"]]
        needed = [name for name in tree.get("extensionsRequired", []) if not re.search("material|texture", name)]
        is_sparse = any("sparse" in accessor for accessor in tree.get("accessors", []))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise ValueError("is not readable as GLB") from None
    if needed or is_sparse or _GLB_TRIANGLE_FAN in modes:
        feature = needed[0] if needed else "sparse accessors" if is_sparse else "triangle fans"
        raise ValueError(f"uses {feature[:60]}; export it as plain triangles, without compression")
    return _loaded(raw, "glb", load)


def parsed(raw: bytes, suffix: str, loader: Callable[[], Callable[..., Any]]) -> tuple[np.ndarray, Any]:
    """Return the vertices and faces in a file with one of the SUFFIXES. `loader` must return trimesh's `load_mesh`."""
    by_trimesh = {".ply": _from_ply, ".glb": _from_glb}
    if suffix in by_trimesh:
        vertices, faces = by_trimesh[suffix](raw, loader())
    else:
        vertices, faces = {".obj": _from_obj, ".off": _from_off, ".stl": _from_stl}[suffix](raw)
    if not len(faces):
        raise ValueError("holds no faces; it may be cut short, or a cloud of points")
    if not np.isfinite(points := np.array(vertices, float).reshape(-1, 3)).all():
        raise ValueError("a vertex is not finite")
    return points, np.asarray(faces) if len(set(map(len, faces))) == 1 else faces
