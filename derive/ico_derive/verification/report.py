"""The outcome of a verification."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_COLUMNS = ("subject", "backend", "points", "worst error", "of tolerance", "", "region")
_USUAL_WIDTHS = (28, 12)  # of the first two; rows are printed before the longest is known


def _line(cells: Sequence[object], widths: Sequence[int]) -> str:
    """Lay out one row. The region comes last, since a setting of the parameters makes a long one."""
    subject, backend, points, error, ratio, verdict, region = cells
    figures = f"{points:>6}  {error:>11}  {ratio:>12}"
    return f"{subject:<{widths[0]}}  {backend:<{widths[1]}}  {figures}  {verdict:<6}  {region}"


HEADING = _line(_COLUMNS, _USUAL_WIDTHS)


@dataclass(frozen=True)
class Check:
    """One row of a report.

    Attributes:
        subject: What was checked, such as a shape's gradient.
        region: The region of q, or the setting of the parameters.
        backend: The code that gave the values.
        points: How many values were compared.
        worst_error: The largest error, relative to the subject's scale, such as the volume. NaN counts as infinite.
        share_of_tolerance: The largest ratio of an error to its tolerance.
        worst_q: Where the largest error is, in cycles per length. It is None if the check has no real q.
    """

    subject: str
    region: str
    backend: str
    points: int
    worst_error: float
    share_of_tolerance: float
    worst_q: tuple[float, ...] | None = None

    @property
    def passed(self) -> bool:
        """Whether every error is within its tolerance."""
        return self.share_of_tolerance <= 1

    def row(self) -> str:
        """Return the check's line in the report, with the q of the worst error if it failed."""
        return _line(self._cells(shows_q=False), _USUAL_WIDTHS)

    def _cells(self, shows_q: bool) -> tuple[object, ...]:
        figures = (self.points, f"{self.worst_error:.1e}", f"{self.share_of_tolerance:.2g}")
        region = self.region
        if self.worst_q is not None and (shows_q or not self.passed):
            region = f"{region:<17}  at q = {list(self.worst_q)}"  # with all digits, since a rounded q may be harmless
        return self.subject, self.backend, *figures, "ok" if self.passed else "FAILED", region


def table(checks: Sequence[Check], shows_q: bool = False) -> str:
    """Lay out rows that are all known, under their heading."""
    rows = [_COLUMNS, *(check._cells(shows_q) for check in checks)]
    widths = [max(len(str(row[column])) for row in rows) for column in (0, 1)]
    return "\n".join(_line(row, widths) for row in rows)


def measure(
    subject: str, region: str, backend: str, errors: ArrayLike, tolerance: ArrayLike, q: np.ndarray | None = None
) -> Check:
    """Make a row of the report. A NaN counts as an infinite error, and `q` has the point of each error."""
    sizes = np.nan_to_num(np.abs(np.asarray(errors, dtype=complex)), nan=np.inf, posinf=np.inf)
    worst_q = None if q is None or np.iscomplexobj(q) else tuple(q[sizes.argmax()].tolist())
    with np.errstate(over="ignore"):
        ratio = float((sizes / tolerance).max())
    return Check(subject, region, backend, sizes.size, float(sizes.max()), ratio, worst_q)


@dataclass(frozen=True)
class Report:
    """The result of `verify`.

    Attributes:
        folder: Where the checked files are.
        checks: The worst error for each subject, region of q and backend.
        notes: Sentences on what the rows cannot show, such as a formula that is left unchecked.
    """

    folder: str
    checks: Sequence[Check]
    notes: Sequence[str] = ()

    @property
    def passed(self) -> bool:
        """Whether every check is within its tolerance."""
        return all(check.passed for check in self.checks)

    def as_dict(self) -> dict[str, Any]:
        """Return the report ready for JSON, where an infinite error becomes null."""
        rows = [
            {key: None if value == math.inf else value for key, value in asdict(check).items()}
            | {"passed": check.passed}
            for check in self.checks
        ]
        return {"folder": self.folder, "passed": self.passed, "checks": rows, "notes": list(self.notes)}

    def conclusion(self) -> str:
        """Return the notes, and then a line that counts the checks that failed."""
        failed = sum(not check.passed for check in self.checks)
        verdict = f"{failed} of {len(self.checks)} checks FAILED" if failed else f"all {len(self.checks)} checks passed"
        return "\n".join([*self.notes, f"{self.folder}: {verdict}"])

    def __str__(self) -> str:
        return f"{table(self.checks)}\n{self.conclusion()}"

    def summary(self) -> str:
        """Return a table with one row for each subject, and then each check that failed."""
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
        rows += [check for check in self.checks if not check.passed]
        return f"{table(rows)}\n{self.conclusion()}"
