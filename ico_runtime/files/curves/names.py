"""What a column's name says about it."""

import re
from enum import Enum
from typing import NamedTuple

from ...core import units


class Role(Enum):
    Q = "Q"
    INTENSITY = "I"
    ERROR = "error"
    RESOLUTION = "resolution"
    ERROR_OR_RESOLUTION = "σ(Q)"  # the error at Q, or the spread of Q
    SLIT = "slit"
    MODEL = "model"
    ANGLE = "scattering angle"
    OTHER_AXIS = "axis that is not Q"
    TRANSFORMED = "function of Q or I"
    UNUSED = "unused"
    UNKNOWN = "unknown"


class Name(NamedTuple):
    text: str = ""
    role: Role = Role.UNKNOWN
    forms: tuple[str, ...] = ()  # how a spread or an angle is measured: keys of _FORMS
    is_vague: bool = False  # as "counts" or "I_sample" is, which yields to a plain "I"


_Q = "(?:q|s|x|qvalues?|qval|modq|qmod|momentumtransfer|(?:wave)?vectorq?)"
_I = "(?:[ijy]|int|intensity|intensities|intensität|counts?|signal|crosssection|dσdω|dsigmadomega)[qs]?"
_SPREAD = (
    "(?:d|δ|σ|delta|sig|sigma|dsig|sd|sem?|std|stddev|stdev|stderr|stderror|dev|deviation|standarddeviation|"
    "standarderror|err|errors?|errorbars?|fehler|unc|uncertainty|uncertainties)"
)
_MODEL = "(?:fit|fitted|model|calc|calculated|theory|theor|theoretical|reg|sim|simulated|smoothed)"
# The first match decides. Names are in small letters, with neither units, spaces, digits nor filler words.
_ROLES = {
    Role.UNUSED: f"index|idx|id|n|no|nr|row|point|unnamed|meanq|qmean|qbar|shadow(?:factor)?|resid(?:uals?)?|"
    f"{_SPREAD}{_MODEL}|{_MODEL}{_SPREAD}",
    Role.Q: _Q,
    Role.INTENSITY: _I,
    Role.ERROR: f"e|{_SPREAD}|(?:e|s|{_SPREAD}){_I}|{_I}(?:e|{_SPREAD})",
    Role.RESOLUTION: f"{_SPREAD}+[qsx]|[qsx]{_SPREAD}|q?res(?:olution)?q?",
    Role.SLIT: "dq[lwv]|dx[lw]|q?slit(?:length|height|width)?q?",
    Role.MODEL: f"(?:{_I})?{_MODEL}(?:{_I})?(?:const)?",
    Role.ANGLE: "tth|(?:two|t)?(?:th|theta|θ)(?:angle)?|angle",
    Role.OTHER_AXIS: "r|d|q[xyz]|chi|phi|azimuth|pixels?|channels?|radius|distance|dspacing|time|wavelength|lambda",
    Role.TRANSFORMED: f"(?:log|ln|lg)(?:{_I}|{_Q})|{_I}[qs]|[qs]{_I}",
}
_FILLERS = re.compile(
    "experimental|measured|observed|scattering|scattered|absolute|subtracted|normali[sz]ed|average|extrap|"
    "exp|obs|data|(?<![a-z])(?:abs|avg|of|in|the|arb|rel|relative|units?|a[. ]*u|cps)(?![a-z])"
)
_FORMS = {
    "fwhm": "fwhm|full[ _]?width",
    "hwhm": "hwhm|half[ _]?width",
    "percent": "%|percent",
    "relative": r"(?:relative|(?<![a-z])rel(?![a-z]))(?![. _]*u)|(?<!1)/ ?[qi](?:\(q\))?(?![a-z])",
    "variance": r"variance|(?<![a-z])var(?![a-z])|(?:(?<=sigma)|(?<=σ)|(?<=err)|(?<=sd)) ?(?:\^|\*\*)?2",
    "degrees": "deg(?:rees?)?|°",
    "radians": "(?<![a-z])rad(?:ians?)?(?![a-z])",
}
_ANY_UNIT = "|".join(units.inverse_pattern(length) for length in units.LENGTHS)
_UNIT = re.compile(rf"{_ANY_UNIT}|(?<=[ _/])(?:mm|nm|å)$|\.\.1\.\w+\.$")  # the last as R rewrites "(1/A)"
_ARGUMENT = re.compile(r"\(([qsiy])\)")
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")


def is_unit(word: str) -> bool:
    """Return whether a word of a heading belongs to the name before it."""
    text = units.plain(word)
    return text[:1] in "([/" or bool(_UNIT.fullmatch(text)) or text in ("a.u.", "a.u", "cps")


def read_name(text: str) -> Name:
    spelling = units.plain(text[:200]).strip()
    forms = tuple(form for form, pattern in _FORMS.items() if re.search(pattern, spelling))
    bare = re.sub("|".join(_FORMS[form] for form in forms), " ", spelling) if forms else spelling
    bare = _ARGUMENT.sub(r" \1 ", bare)
    bare = _UNIT.sub(" ", _BRACKETS.sub(" ", bare)).strip()
    letters = re.sub(r"[\W\d_]", "", _FILLERS.sub(" ", bare))
    role = next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, letters)), Role.UNKNOWN)
    is_vague = letters.startswith("count")
    if role == Role.UNKNOWN and (letters == "mean" or re.match(r"(?:i|int|intensity)[ _.-]", bare)):
        role, is_vague = (Role.ERROR if re.search(f"[ _.-]{_SPREAD}$", bare) else Role.INTENSITY), True
    return Name(text.strip(), _refined(role, spelling, bare, letters, forms), forms, is_vague)


def _refined(role: Role, spelling: str, bare: str, letters: str, forms: tuple[str, ...]) -> Role:
    """Correct a role by what its letters alone do not show, such as a logarithm, a power or a unit."""
    is_width = "fwhm" in forms or "hwhm" in forms
    if re.search(r"(?<![a-z])(?:log|ln|lg)(?![a-z])", spelling):
        return Role.TRANSFORMED if role in (Role.Q, Role.INTENSITY, Role.TRANSFORMED, Role.UNKNOWN) else Role.UNUSED
    if role in (Role.Q, Role.INTENSITY) and re.search(r"[qs] ?(?:\^|\*\*) ?[24]|q2", bare):
        return Role.TRANSFORMED
    if role == Role.ERROR and re.match(r"i ?/|\d", bare):  # a signal-to-noise ratio, or a multiple of the error
        return Role.UNUSED if bare.startswith("i") else Role.UNKNOWN
    if role == Role.RESOLUTION and re.fullmatch(f"{_SPREAD}[qs]", letters) and _ARGUMENT.search(spelling):
        return Role.RESOLUTION if is_width else Role.ERROR_OR_RESOLUTION
    if is_width and (role == Role.Q or not letters):
        return Role.RESOLUTION
    if "variance" in forms and (role == Role.INTENSITY or not letters):
        return Role.ERROR
    if role == Role.Q and ("degrees" in forms or "radians" in forms):
        return Role.ANGLE
    if not letters and re.search("exp|data|measured|obs", spelling):
        return Role.INTENSITY
    return role
