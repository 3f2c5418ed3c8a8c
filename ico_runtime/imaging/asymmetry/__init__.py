"""What breaks the symmetry: the test for it, and the bodies that explain it.

It starts where `merge` ends, and keeps its units: lengths are in R, and a magnitude of q is qR. A particle is now an
icosahedral density (`modes`) plus some `bodies`. `patterns` predicts one frame, `refinement` fits all frames together,
and `scan` looks everywhere at once for a further body, or for an opposite pair. `images` tries a body in its other
places beside the earlier ones. `search` puts these together, and `mobility` asks whether a body is fixed in the capsid.

A body gives each orientation of the capsid 60 *placements*, one for each of its turns.
"""
