"""The outcome of a verification."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Check:
    subject: str
    region: str
    backend: str
    points: int
    worst_error: float  # relative to the subject's scale, such as the volume
    share_of_tolerance: float  # the largest error / tolerance

    @property
    def passed(self) -> bool:
        return self.share_of_tolerance <= 1


def measure(subject: str, region: str, backend: str, errors: ArrayLike, tolerance: ArrayLike) -> Check:
    """A NaN counts as an infinite error."""
    sizes = np.nan_to_num(np.abs(np.asarray(errors, dtype=complex)), nan=np.inf, posinf=np.inf)
    return Check(subject, region, backend, sizes.size, float(sizes.max()), float((sizes / tolerance).max()))


@dataclass(frozen=True)
class Report:
    folder: str
    checks: Sequence[Check]

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    def as_dict(self) -> dict[str, Any]:
        """Ready for JSON: an infinite error becomes null."""
        rows = [
            {key: None if value == math.inf else value for key, value in asdict(check).items()}
            | {"passed": check.passed}
            for check in self.checks
        ]
        return {"folder": self.folder, "passed": self.passed, "checks": rows}

    def __str__(self) -> str:
        rows = [("subject", "region", "backend", "points", "worst error", "of tolerance", "")]
        rows += [
            (
                c.subject,
                c.region,
                c.backend,
                str(c.points),
                f"{c.worst_error:.1e}",
                f"{c.share_of_tolerance:.2g}",
            )
            + ("ok" if c.passed else "FAILED",)
            for c in self.checks
        ]
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        failed = sum(not check.passed for check in self.checks)
        verdict = f"{failed} of {len(self.checks)} checks FAILED" if failed else f"all {len(self.checks)} checks passed"
        return "\n".join([*lines, f"{self.folder}: {verdict}"])
