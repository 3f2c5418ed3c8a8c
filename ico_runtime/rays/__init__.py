"""Reflections and resonances by ray optics (paper section 5). At the size of a virus this is only an estimate."""

from .bundles import Bundle, beam
from .hits import Contact, Hits, first_hit
from .interfaces import Fresnel, critical_angle, fresnel, transmission
from .loops import Loop, closed_loops
from .streaks import Streak, streaks
from .surfaces import Cylinder, IcosahedronSurface, Sphere, Triangle
from .tracing import Trace, trace

__all__ = [
    "Bundle",
    "Contact",
    "Cylinder",
    "Fresnel",
    "Hits",
    "IcosahedronSurface",
    "Loop",
    "Sphere",
    "Streak",
    "Trace",
    "Triangle",
    "beam",
    "closed_loops",
    "critical_angle",
    "first_hit",
    "fresnel",
    "streaks",
    "trace",
    "transmission",
]
