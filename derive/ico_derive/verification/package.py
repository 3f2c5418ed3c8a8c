"""The checks of all in the package `ico_generated` that is no shape's module."""

from . import meshes, models, optics, paper

CHECKS = [
    meshes.check_mesh,
    paper.check_oracle,
    paper.check_derivations,
    paper.check_symbolic,
    paper.check_constants,
    paper.check_closed_forms,
    models.check_profiles,
    models.check_points,
    models.check_ball,
    models.check_face_waves,
    models.check_harmonics,
    optics.check_optics,
]
