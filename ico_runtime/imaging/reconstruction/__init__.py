"""From a run's frames to a density.

`hits` puts the frames on one `grid`, and sizes them with `start`. Then `rounds` alternates two steps on more and more
rings: `merging` weighs every orientation of each frame, and `phasing` finds the density that gives the merged
intensity. `trust` compares two halves of the run, and `run` ties these steps together. `result`, `outputs` and
`report` turn its outcome into what the user gets, and `api` is the way in.

From `start` on, lengths are in units of the run's typical radius R, so a magnitude of q is qR.
"""
