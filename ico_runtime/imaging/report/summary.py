"""A reconstruction in words: its summary, and the warnings that come from looking at the whole of it."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..asymmetry import mobility
from ..asymmetry.findings import MOST_INCLUSIONS, Findings
from ..asymmetry.inclusion_model import InclusionModel
from ..merge import reliability
from ..merge.hits import MAX_QR
from .inclusions import described, fall_in_words
from .result import Reconstruction, hit_kinds

_MANY_REJECTED = 0.2  # of the hits; a usual run loses fewer to pairs of particles
_FEW_HELD_OUT = 10  # frames; with 7 measured ones, three seeds gave three answers
_LIMITS = {
    "halves": f"the halves' correlation falls to {reliability.AGREEMENT}",
    "signal": "the data end there, in their noise",
    "detector": "the data end there, at the detector's edge",
    "program": f"the data go on, but this program stops at qR = {MAX_QR}",
}
_PAIR_ADVICE = "a dense ball with a hole opposite it fits better, and --inclusions 2 looks for both"
_UNKNOWN_HAND = "the hand is not determined: the mirror image of this density gives the same frames"


def rejected_rows(findings: Findings) -> np.ndarray:
    """Return the journal's rows of the hits that were not merged, other than droplets of the usual size."""
    return np.flatnonzero(np.isin(hit_kinds(findings), ["misfit", "other size"]))


def ambiguities(inclusions: tuple[InclusionModel, ...], most_inclusions: int) -> Iterator[str]:
    """Yield a warning wherever other inclusions would give nearly the same frames."""
    numbered = list(enumerate(inclusions, 1))
    is_untested = len(inclusions) == most_inclusions and most_inclusions < MOST_INCLUSIONS
    for number, inclusion in numbered:
        if is_untested and inclusion.may_be_two:
            yield (
                f"inclusion {number} is an ellipsoid that may stand for two inclusions; "
                f"--inclusions {most_inclusions + 1} tests that"
            )
    for (first, one), (second, other) in itertools.combinations(numbered, 2):
        # Beside a centrosymmetric density, an inclusion at x and one at -x add the same fringes.
        if one.contains(-other.position) or other.contains(-one.position):
            yield (
                f"inclusions {first} and {second} lie opposite each other, where the frames tell little but their sum; "
                "each may be off by more than its errors"
            )


def _advice_on_asymmetry(findings: Findings, found: int) -> str:
    """Say what to try next, for a run with this number of inclusions."""
    if findings.needs_pair:
        return _PAIR_ADVICE
    if found == MOST_INCLUSIONS:
        return f"no more than {MOST_INCLUSIONS} inclusions can be fitted"
    if found == findings.hits.choices.inclusions:
        return f"--inclusions {found + 1} looks for {'another' if found else 'an'} inclusion"
    return "no further ball or ellipsoid of --inclusions explains that, so each particle may be deformed"


def cautions(findings: Findings, result: Reconstruction) -> Iterator[str]:
    rejected, hits = len(rejected_rows(findings)), int(findings.sorted.is_hit.sum())
    if rejected >= reliability.FEWEST_FRAMES and rejected > _MANY_REJECTED * hits:
        yield (
            f"{rejected} of {hits} hits do not suit this density, and are left out; they may be a second kind of "
            "particle, several at once, or droplets. --rejected FILE.lst lists them, for a second reconstruction"
        )
    # Any density that is wrong leaves something for a ball to explain.
    if result.asymmetry and result.asymmetry.is_clear and not findings.data_warnings:
        found = len(result.inclusions)
        advice = _advice_on_asymmetry(findings, found)
        if found:
            yield f"held-out frames show more asymmetry than the inclusions explain, so those may be off; {advice}"
        elif result.warnings:
            yield f"held-out frames show an asymmetry, which may be only the fault of this density; {advice}"
        else:
            yield (
                "held-out frames show that the particle is not icosahedral, so the density is at best its mean over "
                f"the capsid's 60 rotations; {advice}"
            )
    elif findings.inclusion_fit and findings.needs_pair:
        yield f"the inclusion may be false; {_PAIR_ADVICE}"
    elif findings.inclusion_fit and findings.inclusion_fit.leaves_much:
        yield "single frames show more than the inclusions explain, so those may be off by more than their errors"
    if result.inclusions and (tested := result.inclusions[0].gain.frames) < _FEW_HELD_OUT:
        yield f"only {tested} frames were held out to test each inclusion; see whether another --seed finds the same"
    if findings.inclusion_fit:
        yield from ambiguities(findings.inclusion_fit.fit.virion.inclusions, findings.hits.choices.inclusions)
    for number, inclusion in enumerate(result.inclusions, 1):
        if inclusion.mobility == mobility.ANYWHERE:
            yield (
                f"inclusion {number} is not fixed in the capsid, so its direction in the model means nothing, "
                "and its other numbers are rough"
            )


def _asymmetry(result: Reconstruction) -> str:
    if result.asymmetry is None:
        return "asymmetry: not tested, as there are too few single hits"
    name = "further asymmetry" if result.inclusions else "asymmetry"
    verdict = "found" if result.asymmetry.is_clear else "none found"
    if result.asymmetry.is_clear and result.warnings:
        verdict += ", though a wrong density shows the same"
    return f"{name}: {verdict}; the best ball or pair lowers the deviance by {fall_in_words(result.asymmetry)}"


def summary(result: Reconstruction, unit: str) -> list[str]:
    """Summarise a reconstruction in lines of plain text, without the warnings."""
    lines = ["hits: " + ", ".join(f"{count} {kind}" for kind, count in result.hits.items())]
    if result.warnings:
        lines += [f"inclusions: {len(result.inclusions)}, as unreliable as the density"] * bool(result.inclusions)
        return [*lines, _asymmetry(result), "no resolution is stated, since the density is unreliable"]
    resolved_qr = result.radius / result.resolution
    lines += [
        f"median diameter: {result.diameter:.4g} {unit}",
        f"resolution: {result.resolution:.3g} {unit}, or qR = {resolved_qr:.2f}; {_LIMITS[result.limited_by]}",
        f"fall in deviance from the initial model: {result.gain:,.0f} +- {result.gain_error:,.0f} per held-out frame",
    ]
    if result.is_added_to_start:
        lines.append("the density is the initial model plus changes, since a free one was not clearly better")
    for number, inclusion in enumerate(result.inclusions, 1):
        first, *others = described(inclusion, unit)
        lines += [f"inclusion {number}: {first}", *(f"  {line}" for line in others)]
    lines.append(_asymmetry(result))
    if result.inclusions or any(order % 2 for (order, _), _ in result.symmetric_part.profiles):
        lines.append(_UNKNOWN_HAND)
    return lines
