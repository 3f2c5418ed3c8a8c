"""Tests a reconstruction's symmetry, and fits inclusions that break it.

The particle is an icosahedral density plus some uniform balls or ellipsoids, the inclusions. Each orientation of the
capsid then has 60 *placements*, one for each icosahedral rotation of the inclusions. As in `merge`, lengths are in
units of the radius R, so a magnitude of q is qR.

    modes            the icosahedral density, in a reduced basis
    inclusion_model  one inclusion and its transform
    patterns         the photons that are expected in one frame
    refinement       the fit to many frames, by expectation maximisation
    scan             the likelihood of a further inclusion at every position
    images           the choice among the symmetry images of a further inclusion
    search           adds inclusions while held-out frames support them
    mobility         tests whether an inclusion is fixed in the capsid
    findings         the final fit to all frames
"""
