"""Solution-scattering curves. Files and their readers hold Q = 2πq, and a `Curve` holds q.

A text file goes through `cells` (lines to rows), `tables` (rows to tables with headings), `names` and `roles`
(one role for each column) and `stated` (units and definitions). Each step refuses what is ambiguous.
"""

from .curve import Curve
from .reading import read_saxs
from .writing import write_columns

__all__ = ["Curve", "read_saxs", "write_columns"]
