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
    """The result of `verify`.

    Attributes:
        folder: Where the checked files are.
        checks: The worst error for each subject, region of q and backend.
    """

    folder: str
    checks: Sequence[Check]

    @property
    def passed(self) -> bool:
        """Whether every check is within its tolerance."""
        return all(check.passed for check in self.checks)

    def as_dict(self) -> dict[str, Any]:
        """Ready for JSON: an infinite error becomes null."""
        rows = [
            {key: None if value == math.inf else value for key, value in asdict(check).items()}
            | {"passed": check.passed}
            for check in self.checks
        ]
        return {"folder": self.folder, "passed": self.passed, "checks": rows}

    def _verdict(self) -> str:
        failed = sum(not check.passed for check in self.checks)
        verdict = f"{failed} of {len(self.checks)} checks FAILED" if failed else f"all {len(self.checks)} checks passed"
        return f"{self.folder}: {verdict}"

    def __str__(self) -> str:
        return "\n".join([*_table(self.checks), self._verdict()])

    def summary(self) -> str:
        """One row a subject, and then each check that failed."""
        rows = []
        for subject in dict.fromkeys(check.subject for check in self.checks):
            about_subject = [check for check in self.checks if check.subject == subject]
            regions = {check.region for check in about_subject}
            backends = dict.fromkeys(check.backend for check in about_subject)
            rows.append(
                Check(
                    subject,
                    about_subject[0].region if len(regions) == 1 else f"{len(regions)} regions",
                    ", ".join(backends),
                    sum(check.points for check in about_subject),
                    max(check.worst_error for check in about_subject),
                    max(check.share_of_tolerance for check in about_subject),
                )
            )
        return "\n".join([*_table([*rows, *(check for check in self.checks if not check.passed)]), self._verdict()])


def _table(checks: Sequence[Check]) -> list[str]:
    rows = [("subject", "region", "backend", "points", "worst error", "of tolerance", "")]
    for check in checks:
        figures = (str(check.points), f"{check.worst_error:.1e}", f"{check.share_of_tolerance:.2g}")
        rows.append((check.subject, check.region, check.backend, *figures, "ok" if check.passed else "FAILED"))
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
