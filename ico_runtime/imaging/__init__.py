"""Frames of single particles: `simulation` makes them, and `pattern`, `fit_frames` and `reconstruct` analyse them.

Those three are built from the folders, each of which uses only the ones before it.

    prepare    converts shots to frames, and finds their beam centre, background and bins
    orient     estimates a frame's size from its rings, and scores every orientation
    fit        maximises one frame's Poisson likelihood by Fisher scoring
    classify   decides what a frame shows
    run        applies those steps to every frame of a run, on workers and with a journal
    merge      reconstructs a density from all frames, by expand-maximise-compress and phasing
    asymmetry  tests the symmetry, and fits inclusions that break it
    report     writes the results in the user's units, as tables, files and pages

A *shot* is a detector's reading as a file holds it, and a *frame* is that reading in photons. A *fringe*, as a unit of
q, is one over the particle's diameter. An array "by frame and ring" has those axes, in that order.
"""
