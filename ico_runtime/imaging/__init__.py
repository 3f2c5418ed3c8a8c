"""Frames of single particles: `simulation` makes them, and `pattern`, `fit_frames` and `reconstruct` analyse them.

Those three are built from the folders, each of which uses only the ones before it.

    prepare    shots become frames, with their beam centre, background and bins
    orient     a frame's size from its rings, and the score of every orientation
    fit        the nearest maximum of one frame's likelihood
    classify   what a frame shows
    run        those steps for every frame of a run, on workers and with a journal
    merge      all frames together give a density
    asymmetry  the test for what breaks the symmetry, and the bodies that explain it
    report     results in the user's units, tables, files and pages
"""
