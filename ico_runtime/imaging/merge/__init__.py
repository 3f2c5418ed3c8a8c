"""From a run's frames to a density.

`hits` puts the frames on one grid, and sizes them with `starts`. Then `rounds` alternates two steps on more and more
rings: `merging` weighs every orientation of each frame, and `phasing` finds the density that gives the merged
intensity. `reliability` compares two halves of the run, and `steps` ties all this together.

From `starts` on, lengths are in units of the run's typical radius R, so a magnitude of q is qR.
"""
