"""The pictures that the commands draw. A file has the format of its suffix.

Matplotlib is imported where it is used, since that takes as long as the rest of a command's start.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ico_common.pictures import SUFFIXES, new_figure

from ..physics.detector import Detector, Pixels
from ..rays import Streak
from .access import PathName, require_suffix
from .outputs import marked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNIT_LABELS = {"A": "Å", "um": "µm", "nm": "nm", "1/A": "Å⁻¹", "1/nm": "nm⁻¹", "1/um": "µm⁻¹"}
_LONGEST_UNIT = 40  # characters
_MOST_PIXELS_SHOWN = 2048  # along a side


def save(figure: "Figure", path: PathName, dpi: int = 120) -> None:
    require_suffix(path, *SUFFIXES)
    with marked(path) as (temporary, mark):
        figure.savefig(temporary, dpi=dpi, metadata={"Creator": mark})


def _reduced(counts: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bin a frame that has more pixels than a picture can show."""
    step = -(-max(counts.shape) // _MOST_PIXELS_SHOWN)
    if step == 1:
        return counts, mask
    rows, columns = (np.arange(0, size, step) for size in counts.shape)
    sums, lit = (
        np.array([np.add.reduceat(values[row : row + step].sum(axis=0, dtype=float), columns) for row in rows])
        for values in (counts, ~mask)
    )
    return sums / np.maximum(lit, 1), lit == 0


def pattern(path: PathName, counts: np.ndarray, detector: Pixels, mask: np.ndarray, unit: str, label: str) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import LogNorm

    if isinstance(detector, Detector):
        counts, mask = _reduced(counts, mask)
    figure = new_figure(6.6, 5.5)
    figure.set_layout_engine("compressed")  # the usual one cuts off a label beside square axes
    axes, top = figure.subplots(), float(counts.max()) or 1.0
    floor = (
        0.5
        if counts.dtype.kind in "iu"
        else max(float(np.quantile(counts[counts > 0], 0.05)) if counts.any() else 0, top * 1e-12)
    )
    style: dict[str, Any] = {
        "norm": LogNorm(min(floor, top / 10), top),
        "cmap": colormaps["inferno"].with_extremes(bad="0.5"),
    }
    shown = np.ma.array(np.maximum(counts, floor / 2), mask=mask)
    # Q at small angles, so that the axes stay linear.
    if isinstance(detector, Detector):
        step = 2 * np.pi * detector.pixel_size / detector.distance / detector.wavelength
        y, x = ((np.array([0, size]) - 0.5 - middle) * step for size, middle in zip(detector.shape, detector.centre))
        extent = (x[0], x[1], y[0], y[1])
        drawn: Any = axes.imshow(shown, origin="lower", extent=extent, interpolation_stage="rgba", **style)
    else:
        positions = detector.positions()
        x, y = (2 * np.pi * positions[..., axis] / positions[..., 2] / detector.wavelength for axis in (0, 1))
        side = 2 * np.pi * detector.pixel_size / np.median(abs(positions[..., 2])) / detector.wavelength
        size = (330 * side / (max(np.ptp(x), np.ptp(y)) + side)) ** 2
        drawn = axes.scatter(
            x, y, max(size, 0.3), shown, marker="s", linewidths=0, plotnonfinite=True, rasterized=True, **style
        )
        axes.set_aspect("equal")
    axes.set(xlabel=f"Qx ({UNIT_LABELS[unit]}⁻¹)", ylabel=f"Qy ({UNIT_LABELS[unit]}⁻¹)")
    figure.colorbar(drawn, label=label)
    save(figure, path, int(np.clip(max(counts.shape) / 4.4, 120, 300)))


def _label(quantity: str, unit: str) -> str:
    """Label an axis. A file's words for a unit stay plain text."""
    spelling = UNIT_LABELS.get(unit, unit[:_LONGEST_UNIT].replace("^2", "²").replace("^3", "³").replace("$", r"\$"))
    return f"{quantity} ({spelling})" if unit else quantity


def pair_distribution(path: PathName, r: np.ndarray, columns: Mapping[str, np.ndarray], units: tuple[str, str]) -> None:
    """Draw p(r) for each kind of particle. The units are those of r and of p."""
    figure = new_figure(6.5, 4.2)
    axes = figure.subplots()
    axes.axhline(0, color="0.7", lw=0.8)
    for name, values in columns.items():
        axes.plot(r, values, label=name)
    axes.set(xlabel=_label("r", units[0]), ylabel=_label("p(r)", units[1]), xlim=(0, r[-1]))
    if len(columns) > 1:
        axes.legend()
    save(figure, path)


def curve(path: PathName, big_q: np.ndarray, intensity: np.ndarray, q_unit: str, intensity_unit: str) -> None:
    figure = new_figure(6.5, 4.2)
    axes = figure.subplots()
    axes.plot(big_q, intensity)
    axes.set(
        xlabel=_label("Q", q_unit),
        ylabel=_label("I", intensity_unit),
        yscale="log" if intensity.any() else "linear",
    )
    save(figure, path)


def curve_fit(fit: Any, q_unit: str, to_big_q: float, intensity_unit: str) -> "Figure":
    """Draw a `CurveFit`. `to_big_q` turns the fit's q into Q in `q_unit`."""
    figure, big_q = new_figure(6.5, 5.2), fit.q * to_big_q
    above, below = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    above.errorbar(
        big_q, fit.intensity, fit.sigma if fit.has_sigma else None, fmt=".", ms=3, lw=0.6, color="0.4", label="data"
    )
    above.plot(big_q, fit.fitted, color="C3", zorder=3, label=f"fit, reduced χ² = {fit.reduced_chi_squared:.3g}")
    for number, (name, part) in enumerate(fit.parts.items()):
        above.plot(big_q, part, "--", color=f"C{number % 3}", lw=1, zorder=2.5, label=" " + name.replace("$", r"\$"))
    above.set(ylabel=_label("I", intensity_unit), yscale="log" if (fit.intensity > 0).any() else "linear")
    if (positive := fit.intensity[fit.intensity > 0]).size:
        above.set_ylim(bottom=max(positive.min() / 2, fit.fitted.min() / 10))
    above.legend()
    below.axhline(0, color="C3", lw=0.8)
    below.plot(big_q, fit.residuals, ".", ms=3, color="0.4")
    below.set(xlabel=_label("Q", q_unit), ylabel="(data - fit) / σ")
    return figure


def density(path: PathName, volume: np.ndarray, voxel: float, unit: str, density_unit: str) -> None:
    """Draw a map's central sections above its projections."""
    figure, middle = new_figure(10.5, 6.4), len(volume) // 2
    low, high = (np.array([0, len(volume)]) - middle - 0.5) * voxel
    rows = [
        ("section", [volume.take(middle, axis) for axis in range(3)], density_unit),
        ("projection", [volume.sum(axis) * voxel for axis in range(3)], f"{density_unit} × {UNIT_LABELS[unit]}"),
    ]
    for row, (title, images, label) in zip(figure.subplots(2, 3), rows):
        for axes, image, (normal, right, up) in zip(row, images, map(list, ["zxy", "yxz", "xyz"])):
            drawn = axes.imshow(image, origin="lower", extent=(low, high) * 2, vmin=np.min(images), vmax=np.max(images))
            axes.set(
                title=f"{title} along {normal}",
                xlabel=f"{right} ({UNIT_LABELS[unit]})",
                ylabel=f"{up} ({UNIT_LABELS[unit]})",
            )
        figure.colorbar(drawn, ax=row, label=label)
    save(figure, path, 100)


def spectra(
    path: PathName,
    panels: Sequence[tuple[np.ndarray, Mapping[tuple[int, int], np.ndarray], str, str]],
) -> None:
    """Draw panels, each given as an abscissa, a spectrum and their labels. Orders that are all zero are omitted."""
    from matplotlib.colors import SymLogNorm

    figure = new_figure(5.6 * len(panels), 4.2)
    for axes, (x, spectrum, x_label, label) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels):
        top = max(np.abs(row).max() for row in spectrum.values()) or 1.0
        rows = {key: row for key, row in spectrum.items() if np.abs(row).max() > 1e-11 * top or key[0] == 0}
        # Odd orders of a real density are imaginary in q.
        values = np.array(
            [
                (row * 1j ** (l % 2) if abs(row.imag).max() > abs(row.real).max() else row).real
                for (l, _), row in rows.items()
            ]
        )
        knee = np.abs(values[1:]).max() / 30 if len(values) > 1 else top / 1000
        drawn = axes.pcolormesh(
            x, range(len(rows)), values, cmap="RdBu_r", norm=SymLogNorm(knee, vmin=-top, vmax=top), rasterized=True
        )
        axes.set_yticks(range(len(rows)), [f"{l}{'′' * index}" for l, index in rows], fontsize=min(10, 220 / len(rows)))
        axes.set(xlabel=x_label, ylabel="order l")
        bar = figure.colorbar(drawn, label=label)
        bar.set_ticks([tick for tick in bar.get_ticks() if not tick or knee <= abs(tick) <= top])
    save(figure, path)


def streaks(path: PathName, found: Sequence[Streak], detector: Detector) -> None:
    """Draw where each reflection goes, as scattering angle and azimuth, with the detector's outline."""
    from matplotlib.colors import LogNorm
    from matplotlib.patches import Polygon

    def polar(vectors: Any) -> np.ndarray:
        x, y, z = np.transpose(vectors)
        return (
            np.degrees(np.arctan2(np.hypot(x, y), z))[:, None]
            * np.column_stack([x, y])
            / (np.hypot(x, y)[:, None] + 1e-300)
        )

    figure = new_figure(6.8, 5.4)
    axes = figure.subplots()
    corners = (np.array([[0, 0], [0, 1], [1, 1], [1, 0], [0, 0]]) * detector.shape - 0.5 - detector.centre)[:, ::-1]
    border = np.linspace(corners[:-1], corners[1:], axis=1).reshape(-1, 2) * detector.pixel_size
    outline = polar(np.column_stack([border, np.full(len(border), detector.distance)]))
    axes.add_patch(Polygon(outline, fill=False, color="0.4", label="detector"))
    shown = [streak for streak in found if streak.grazing_angle <= max(np.pi / 6, found[0].grazing_angle)]
    positions, powers = (
        polar([streak.direction for streak in shown]),
        [streak.reflectivity + 1e-300 for streak in shown],
    )
    for streak, position in zip(shown, positions):
        axes.plot(*np.transpose([[0, 0], position]), color="0.75", lw=0.8, zorder=1)
        axes.annotate(f"face {streak.face}{', total' * streak.is_total}", position, (6, 6), textcoords="offset points")
    drawn = axes.scatter(
        positions[:, 0], positions[:, 1], 70, powers, norm=LogNorm(min(*powers, 0.1), 1), edgecolors="k", zorder=2
    )
    half_width = 1.35 * max(abs(positions).max(), abs(outline).max())
    axes.set(xlabel="scattering angle along x (°)", ylabel="scattering angle along y (°)", aspect="equal")
    axes.set(xlim=(-half_width, half_width), ylim=(-half_width, half_width))
    axes.legend(loc="lower left")
    figure.colorbar(drawn, label="reflectivity")
    save(figure, path)
