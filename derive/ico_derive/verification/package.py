"""The checks of everything in the package `ico_generated` that is not a shape's module."""

from . import meshes, models, optics, paper

# By the name under which `only` selects each.
CHECKS = {
    "mesh": meshes.check_mesh,
    "oracle": paper.check_oracle,
    "derivation": paper.check_derivations,
    "symbolic": paper.check_symbolic,
    "constants": paper.check_constants,
    "closed forms": paper.check_closed_forms,
    "profiles": models.check_profiles,
    "points": models.check_points,
    "ball": models.check_ball,
    "face waves": models.check_face_waves,
    "harmonics": models.check_harmonics,
    "rays": optics.check_optics,
}
