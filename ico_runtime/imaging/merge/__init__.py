"""Reconstructs an icosahedral density from a run's frames.

`hits` puts the frames on one grid, and estimates their sizes with `initial_models`. Then `rounds` alternates two steps
on more and more rings. `merging` is one iteration of expand-maximise-compress (EMC), and gives a 3D intensity.
`phasing` finds the density that has this intensity. `reliability` compares two halves of the run, and `steps` ties all
this together.

From `initial_models` on, lengths are in units of the run's typical radius R, so a magnitude of q is qR. A 3D
intensity is stored by *ring*, which is a shell of constant |q|, and by *bin*, which is a direction in `zone`.
"""
