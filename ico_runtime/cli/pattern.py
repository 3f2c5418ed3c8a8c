"""`ico pattern`."""

from pathlib import Path
from typing import Any

import click
from scipy.spatial.transform import Rotation

from ico_common.errors import error_context

from ..core import checks, units
from ..files.access import check_outputs, read_array
from ..files.catalogue import rotation_from_degrees
from ..files.frames.experiment import warn_of_spacing
from ..files.frames.masks import mask_path, read_mask
from ..files.frames.placement import placed_at
from ..files.loading import load_particle
from ..imaging.simulation import simulate
from ..physics.detector import Detector, Pixels, SegmentedDetector, ignored_pixels
from . import options


def _read_orientations(path: Path) -> Rotation:
    values = read_array(path)
    with error_context(path):
        if values.ndim != 2 or values.shape[1] not in (3, 4) or not len(values):
            raise ValueError(f"expected shape (n, 3) or (n, 4), not {values.shape}")
        values = checks.finite("orientations", values)
        return Rotation.from_quat(values) if values.shape[1] == 4 else Rotation.from_rotvec(values, degrees=True)


@click.command(
    epilog="Example: ico pattern examples/pbcv1.toml -o run.cxi --frames 100 --shape 128 128 --pixel-size 3e-4 --noise"
)
@options.particle
@options.output(".cxi, .npy, or .png for one frame")
@click.option("--frames", type=int, help="How many. [default: 1, or one for each of --orientations]")
@options.rotation
@click.option(
    "--orientations",
    type=options.FILE,
    help="A .npy of rotations: (n, 3) like --rotation, or (n, 4) quaternions x y z w.",
)
@options.shape
@options.beamline(defaults=True)
@options.pixels
@click.option("--fluence", type=options.NOT_NEGATIVE, default=1e12, show_default="1e12", help="Photons per µm².")
@click.option("--noise", is_flag=True, help="Draw Poisson counts, instead of their means.")
@click.option("--seed", default=0, help="Of the orientations and the noise.")
@click.option(
    "--oversample", type=int, help="Average each pixel over this many points a side. [default: as the fringes need]"
)
@options.run
@options.force
def pattern(
    particle_file: Path,
    output: Path,
    rotation: tuple[float, ...] | None,
    orientations: Path | None,
    shape: tuple[int, int],
    energy: float | None,
    wavelength: float | None,
    distance: float,
    pixel_size: float,
    centre: tuple[float, float] | None,
    positions: Path | None,
    mask: Path | None,
    beamstop: float,
    **settings: Any,
) -> None:
    """Simulate diffraction frames of the particle, in photons."""
    particle = load_particle(particle_file)
    check_outputs([output], [orientations, positions, mask and mask_path(mask)])
    metres = units.metres(particle.unit)
    side, light = pixel_size / metres, options.wavelength_or_default(energy, wavelength) / metres
    detector: Pixels
    if positions:
        options.refuse_given(["shape", "centre"], "with --positions")
        centres = read_array(positions)
        if centres[..., 2:].any():
            options.refuse_given(["distance"], "with --positions that have a z of their own")
        with error_context(positions):
            centres = placed_at(centres, None if centres[..., 2:].any() else distance)
            detector = SegmentedDetector(centres / metres, side, light)
        warn_of_spacing(centres, pixel_size)
    else:
        detector = Detector(shape, side, distance / metres, light, centre)
    rotations = rotation_from_degrees("--rotation", rotation) if rotation else None
    if orientations:
        options.refuse_given(["rotation"], "with --orientations")
        rotations = _read_orientations(orientations)
    excluded = read_mask(mask) if mask else None
    with error_context(mask):
        ignored = ignored_pixels(detector, excluded, beamstop)
    options.warn_of_unusual_geometry()
    simulate(particle, detector, output, rotations=rotations, mask=ignored, **settings)
    click.echo(f"wrote {output}")
