"""Draws the manual's pictures into docs/images. The gallery runs the code on the models page."""

import base64
import contextlib
import re
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import ico_derive
import ico_runtime as ico
from ico_runtime.cli import main

DOCS = Path(__file__).resolve().parent
IMAGES, EXAMPLES = DOCS / "images", DOCS.parent / "examples"
sys.path.append(str(DOCS.parent / "tests"))
import pages  # noqa: E402
import simulated  # noqa: E402


def draw_models(path: Path, models: dict[str, ico.Model]) -> None:
    """Draw the section y = 0 above, and the intensity in the plane q_y = 0 below."""
    figure, panels = plt.subplots(2, len(models), figsize=(2.1 * len(models), 4.3), layout="constrained", squeeze=False)
    a, b = np.meshgrid(*[np.linspace(-1, 1, 240)] * 2)
    plane = np.stack([a, 0 * a, b], axis=-1)
    for (above, below), (name, model) in zip(panels.T, models.items()):
        half_width = max(60, min(1.05 * model.extent, 140))
        section, intensity = model.density_at(half_width * plane).real, model.intensity(0.1 * plane)
        above.imshow(section, origin="lower", cmap="RdBu_r", vmin=-abs(section).max(), vmax=abs(section).max())
        below.imshow(intensity, origin="lower", cmap="inferno", norm="log", vmin=1e-7 * intensity.max())
        above.set_title(name)
        for axes in (above, below):
            axes.set(xticks=[], yticks=[])
    figure.savefig(path, dpi=75)


def gallery() -> None:
    names: dict[str, object] = {}
    for code, after in re.findall(r"```python\n(.*?)```\s*(.*?)\n", (DOCS / "models.md").read_text(), re.DOTALL):
        before = set(names)
        exec(code, names)
        if picture := re.fullmatch(r"!\[.*\]\((.*)\)", after):
            new = {name: model for name, model in names.items() if name not in before and isinstance(model, ico.Model)}
            draw_models(DOCS / picture[1], new)


def symmetrons() -> None:
    capsid = ico.Capsid(7, 8, 95)
    x, y, z = (capsid.positions @ np.linalg.qr([[1, 0.2, 0.3], [0, 1, 0.4], [0.1, 0, 1]])[0]).T
    colours = np.where(capsid.pentasymmetron[:, None] >= 0, [0, 0, 0, 1], plt.cm.tab20(capsid.trisymmetron))
    front = [site for site in np.argsort(z) if z[site] > 10]
    figure, axes = plt.subplots(figsize=(4, 4), layout="constrained")
    axes.scatter(x[front], y[front], 55, colours[front], edgecolors="w", linewidths=0.3)
    axes.set_aspect("equal")
    axes.axis("off")
    figure.savefig(IMAGES / "symmetrons.png", dpi=80)


def tutorials() -> None:
    """Run each tutorial, and keep the pictures that it makes."""
    shutil.copytree(EXAMPLES, "examples")
    sys.path.insert(0, str(Path.cwd()))
    for page in sorted(DOCS.glob("tutorials/*.md")):
        pages.run(page)
        for name in re.findall(r"images/(.*?)\)", page.read_text("utf-8")):
            shutil.copy(name, IMAGES)


def save_pictures(page: str, names: list[str]) -> None:
    """Save the first few pictures of a report."""
    for name, picture in zip(names, re.findall(r'base64,([^"]+)', Path(page).read_text("utf-8"))):
        (IMAGES / f"{name}.png").write_bytes(base64.b64decode(picture))


def run_report() -> None:
    kinds = ["single"] * 70 + ["round", "multiple", "none"] * 10
    np.save("run.npy", simulated.run(kinds, np.random.default_rng(0))[0])
    Path("solid.toml").write_text('unit = "nm"\n[particle]\nmodel = "Icosahedron"\nradius = { value = 35 }')
    main(
        f"fit solid.toml run.npy -o fits.csv --report run.html {simulated.options(128)}".split(), standalone_mode=False
    )
    save_pictures("run.html", ["run_overview", "run_frame"])


def reconstruction_report() -> None:
    np.save("run.npy", simulated.virus_run(simulated.spiked_virus(), 250, 30_000, np.random.default_rng(0))[0])
    detector = ico.Detector((128, 128), 6e5, 0.581e9, 1239.842 / 1600)
    ico.reconstruct("solid.toml", "run.npy", "virus.toml", detector, report="virus.html")
    save_pictures("virus.html", ["reconstruction_sections", "reconstruction_surface", "reconstruction_halves"])


def ico_command(name: str, particle: str, output: Path, options: str = "") -> None:
    main([name, str(EXAMPLES / particle), "-o", str(output), *options.split()], standalone_mode=False)


if __name__ == "__main__":
    gallery()
    symmetrons()
    ico_command("pattern", "pbcv1.toml", IMAGES / "pattern.png", "--shape 512 512 --pixel-size 1.5e-4")
    ico_command("rays", "pbcv1.toml", IMAGES / "streaks.png", "--rotation 0 10.5 0 --energy 520 --distance 0.15")
    ico_derive.show(EXAMPLES / "shapes/virion.toml").savefig(IMAGES / "whole_virion.png", dpi=80)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        tutorials()
        run_report()
        reconstruction_report()
        ico_command("map", "t3_virus.toml", Path(scratch, "map.mrc"), "--plot " + str(IMAGES / "map.png"))
    sys.argv[1:] = [str(IMAGES)]
    runpy.run_path(str(EXAMPLES / "paper_figures.py"))
