"""Solution scattering: fits of curves, smearing, and the SasView plug-in."""
