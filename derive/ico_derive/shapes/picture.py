"""The picture of a particle: its parts in three dimensions, beside three sections of its density."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from ico_common.errors import InputError
from ico_common.pictures import new_figure

from ..vectors import ANY_DIRECTION
from .parts import Part
from .sections import Body, bodies_of, bounding_box, section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PIXELS = 400  # along each side of a section
_MARGIN = 0.05  # of the particle's width
_ELEVATION, _AZIMUTH = 22, -57  # degrees; no symmetry axis that a person would write points at the viewer
_LIGHT = np.array([0.1, -0.7, 0.7])
_OPACITY_OF_OUTER_PARTS = 0.15
_MANY_BODIES = 50  # each is then small in the picture, and fine spheres would be slow to draw
_RINGS_OF_FEW, _RINGS_OF_MANY = 16, 6  # between the circles of latitude of a sphere
_MOST_OUTLINED = 1500  # faces; the edges of more would hide them
_MOST_NAMED = 20  # parts in the legend, which is as many as have colours of their own
_OFF_FACES = 1e-10  # of the width; far more than rounding, and less than the thinnest solid
_SAME_PLACE_DIGITS = 9
_SECTIONS = ([0, 1, 2], [0, 2, 1], [1, 2, 0])  # the axes to the right, upwards, and normal to each


def _sphere_faces(rings: int) -> np.ndarray:
    """Cover the unit sphere with quadrilaterals between circles of latitude."""
    polar, azimuth = np.meshgrid(np.linspace(0, np.pi, rings + 1), np.linspace(0, 2 * np.pi, 2 * rings + 1))
    grid = np.stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)], axis=-1)
    return np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]], axis=2).reshape(-1, 4, 3)


def _faces(body: Body, body_count: int) -> list[np.ndarray]:
    """List the corners of each face to draw. A Gaussian is drawn at one standard deviation."""
    if body.part.is_round:
        rings = _RINGS_OF_FEW if body_count < _MANY_BODIES else _RINGS_OF_MANY
        return list(body.placed(_sphere_faces(rings)))
    vertices = body.placed(body.own_vertices)
    return [vertices[list(face)] for face in body.part.family.faces]


def _brightness(face: np.ndarray) -> float:
    normal = np.cross(face - face[0], np.roll(face, -1, axis=0) - face[0]).sum(axis=0)
    return 0.55 + 0.45 * abs(normal @ _LIGHT) / (np.linalg.norm(normal) or 1)


def _outer_faces(bodies: Sequence[Body], body_count: int) -> list[np.ndarray]:
    """List the faces of a part's images, without the walls where two of them meet."""
    faces = [face for body in bodies for face in _faces(body, body_count)]
    size = np.ptp(bounding_box(bodies), axis=0).max()
    keys = [tuple((face.mean(axis=0) / size).round(_SAME_PLACE_DIGITS) + 0.0) for face in faces]
    counts = Counter(keys)
    return [face for face, key in zip(faces, keys) if counts[key] == 1] or faces


def _holds(box: np.ndarray, points: np.ndarray) -> bool:
    slack = _OFF_FACES * np.ptp(box, axis=0).max()
    return bool(((box[0] - slack < points) & (points < box[1] + slack)).all())


def _opacities(parts: Sequence[Sequence[Body]]) -> Iterator[float]:
    """Make a part translucent if another lies within its box, with its middle in the box of one of its images."""
    boxes = [bounding_box([replace(body, roughness=0.0) for body in bodies]) for bodies in parts]
    for bodies, own_box in zip(parts, boxes):
        middles = [box.mean(axis=0) for box in boxes if box is not own_box and _holds(own_box, box)]
        hides_another = any(_holds(body.box, middle) for middle in middles for body in bodies)
        yield _OPACITY_OF_OUTER_PARTS if hides_another else 1.0


def _draw_parts(figure: Any, axes: Any, parts: Sequence[Sequence[Body]], box: np.ndarray) -> None:
    from matplotlib import colormaps
    from matplotlib.patches import Patch
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    palette = colormaps["tab20"](np.r_[0:20:2, 1:20:2])  # the ten strong colours come first
    faces, fills, outlines, legend = [], [], [], []
    body_count = sum(map(len, parts))
    for number, (bodies, opacity) in enumerate(zip(parts, _opacities(parts))):
        colour, first = palette[number % len(palette), :3], bodies[0]
        own_faces = _outer_faces(bodies, body_count)
        has_outline = not first.part.is_round and len(own_faces) <= _MOST_OUTLINED
        faces += own_faces
        fills += [(*(colour * _brightness(face)), opacity) for face in own_faces]
        outlines += [(*(colour / 2), has_outline * (1 + opacity) / 2)] * len(own_faces)
        legend.append(Patch(color=tuple(colour), label=first.part.name + f" ×{len(bodies)}" * (len(bodies) > 1)))
    # One collection, so that the faces of all parts are sorted by their depth together.
    axes.add_collection3d(Poly3DCollection(faces, facecolors=fills, edgecolors=outlines, linewidths=0.5))
    if len(legend) > _MOST_NAMED:
        legend[_MOST_NAMED - 1 :] = [Patch(color="none", label=f"and {len(legend) - _MOST_NAMED + 1} more")]
    figure.legend(handles=legend, loc="outside lower left", ncols=7, frameon=False)
    axes.set(xlim=box[:, 0], ylim=box[:, 1], zlim=box[:, 2], xlabel="x", ylabel="y", zlabel="z")
    axes.set_box_aspect(np.ptp(box, axis=0), zoom=0.9)
    axes.locator_params(nbins=3)
    axes.view_init(_ELEVATION, _AZIMUTH)


def _usual_point(bodies: Sequence[Body]) -> np.ndarray:
    """Take each coordinate of the origin if it lies in the middle half of the particle, and else the middle's.

    Where that section would miss every body, take the middle of the first.
    """
    box = bounding_box(bodies)
    middle = box.mean(axis=0)
    point = np.where(abs(middle) < np.ptp(box, axis=0) / 4, 0.0, middle)
    is_cut = np.any([(body.box[0] <= point) & (point <= body.box[1]) for body in bodies], axis=0)
    return np.where(is_cut, point, bodies[0].box.mean(axis=0))


def _draw_sections(figure: Any, panels: Sequence[Any], bodies: Sequence[Body], box: np.ndarray, at: np.ndarray) -> None:
    edges = np.linspace(box[0], box[1], _PIXELS + 1).T
    # On a face that two parts share, rounding could count a point for both or for neither.
    nudge = _OFF_FACES * np.ptp(box, axis=0).max() * np.array(ANY_DIRECTION)
    centres, levels = (edges[:, 1:] + edges[:, :-1]) / 2 + nudge[:, None], at + nudge
    sections = [section(bodies, axes, centres[axes[0]], centres[axes[1]], levels[axes[2]]).real for axes in _SECTIONS]
    largest = np.abs(sections).max() or 1.0
    has_negative = np.min(sections) < -1e-6 * largest  # densities that cancel leave rounding errors
    colours = {"cmap": "RdBu" if has_negative else "Blues", "vmin": -largest * has_negative, "vmax": largest}
    for panel, (right, up, normal), values in zip(panels, _SECTIONS, sections):
        image = panel.imshow(values, origin="lower", extent=(*box[:, right], *box[:, up]), **colours)
        panel.set(xlabel="xyz"[right], ylabel="xyz"[up], title=f"{'xyz'[normal]} = {at[normal]:.4g}")
        panel.locator_params(nbins=4)
    is_real = all(body.part.density.is_real for body in bodies)
    figure.colorbar(image, ax=panels, label="density" if is_real else "real part of the density", shrink=0.7)


def picture(
    name: str, parts: Sequence[Part], known: Mapping[sp.Symbol, sp.Expr], at: Sequence[float] | None = None
) -> "Figure":
    """Draw the parts at these values of the parameters. The sections go through `at`, or else through the middle."""
    present = [bodies for part in parts if (bodies := bodies_of(part, known))]
    if not present:
        raise InputError("every part is scaled to nothing at these values of the parameters")
    bodies = [body for some in present for body in some]
    box = bounding_box(bodies)
    point = _usual_point(bodies) if at is None else np.array(at, float)
    box = box + np.array([[-1], [1]]) * _MARGIN * np.ptp(box, axis=0).max()
    figure = new_figure(14, 5.4)
    widths = np.ptp(box, axis=0)[[right for right, _, _ in _SECTIONS]]  # so that the sections have one scale
    grid = figure.add_gridspec(1, 4, width_ratios=[0.62, *widths / widths.sum()])
    _draw_parts(figure, figure.add_subplot(grid[0], projection="3d", proj_type="ortho"), present, box)
    _draw_sections(figure, [figure.add_subplot(grid[index]) for index in (1, 2, 3)], bodies, box, point)
    values = ", ".join(f"{symbol} = {float(value):.4g}" for symbol, value in known.items())
    figure.suptitle(name + f": {values}" * bool(values), wrap=True)
    return figure
