"""Saves the diffraction pattern of a solid icosahedron 190 nm across, the size of PBCV-1."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.transform import Rotation

import ico_runtime as ico

radius, edge = 95.0, 0.1  # nm, cycles per nm
qx, qy = np.meshgrid(*[np.linspace(-edge, edge, 1024)] * 2)
q = np.stack([qx, qy, np.zeros_like(qx)], axis=-1) @ Rotation.from_euler("y", 58.28, degrees=True).as_matrix()
intensity = (radius**3 * ico.form_factor(radius * q, backend="numba")) ** 2

plt.imshow(intensity, extent=(-edge, edge) * 2, origin="lower", norm="log", vmin=intensity.max() * 1e-9)
plt.colorbar(label="|F|² (nm⁶)")
plt.xlabel("q (cycles per nm)")
plt.savefig(sys.argv[1] if len(sys.argv) > 1 else "pattern.png", dpi=200)
