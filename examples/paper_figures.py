"""Redraws figures 7 and 9 of the paper.

Usage: python paper_figures.py [FOLDER]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import ico_runtime as ico

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
folder.mkdir(parents=True, exist_ok=True)

# Figure 7, seen along a five-fold axis. The paper's own list skips l = 16.
x, y = np.meshgrid(*[np.linspace(-1, 1, 300)] * 2)
z = np.sqrt(np.where(x**2 + y**2 <= 1, 1 - x**2 - y**2, np.nan))
figure, panels = plt.subplots(1, 6, figsize=(11, 2.2), layout="constrained")
for axes, l in zip(panels, [6, 10, 12, 15, 16, 18]):
    image = axes.imshow(
        ico.harmonics.harmonic(l, np.stack([x, y, z], -1)), origin="lower", cmap="RdBu_r", vmin=-1, vmax=1
    )
    axes.set_title(f"l = {l}")
    axes.axis("off")
figure.colorbar(image, ax=panels, label="J")
figure.savefig(folder / "figure_7.png", dpi=90)

# Figure 9. Inversion symmetry leaves a shell only even orders.
r = np.linspace(0.6, 1.02, 300)
spectrum = ico.harmonics.radial_spectrum(ico.Shell(0.8, 1), r, l_max=30)
keys = [(l, index) for l, index in spectrum if l > 0 and l % 2 == 0]
figure, axes = plt.subplots(figsize=(7.5, 4), layout="constrained")
image = axes.pcolormesh(r, range(len(keys)), [spectrum[key] for key in keys], cmap="RdBu_r", vmin=-1.5, vmax=1.5)
axes.set_yticks(range(len(keys)), [f"{l}{'′' * index}" for l, index in keys])
axes.set(xlabel="r", ylabel="order l", title="A shell between the circumradii 0.8 and 1")
figure.colorbar(image, label="a(r)")
figure.savefig(folder / "figure_9.png", dpi=90)
