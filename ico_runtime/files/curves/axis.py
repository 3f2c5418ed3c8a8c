"""How a text file defines its axis. Some fields use 2 sin θ / λ or sin θ / λ, in place of Q = 4π sin θ / λ."""

import math
import re
from collections.abc import Iterator, Sequence

from ...core import units

_LONGEST_STATEMENT = 500  # characters
_SYMBOLS = {"theta|ϑ": "θ", "lambda|wavelength": "λ", r"(?<![a-z])pi(?=sin|\b)": "π"}
_GAP = r"[ *·×()\[\]]*"
_OVER_WAVELENGTH = rf"(?:/{_GAP}(?:λ|l\b){_GAP})"
_NAME = r"(?:(?<![a-z])(?P<name>[a-z])\|? ?(?:\([^()=]*\)|\[[^\[\]=]*\])? ?= ?)?"
_SINE = re.compile(
    rf"{_NAME}{_GAP}(?P<factor>(?:(?<![\d.])\d(?:\.0)?{_GAP})?π?){_GAP}{_OVER_WAVELENGTH}?(?<![a-z])sin{_GAP}"
    rf"(?P<double>2?){_GAP}(?:θ|th?\b){_GAP}(?P<half>/ ?2)?{_GAP}{_OVER_WAVELENGTH}?"
)
_RECIPROCAL = re.compile(rf"{_NAME}(?<![\w/.-])(?:1 ?/ ?d|q ?/{_GAP}2{_GAP}π)(?![\w/])")
# What the axis is multiplied by, for each factor in front of sin θ / λ.
_TO_BIG_Q = {"4π": 1.0, "2": 2 * math.pi, "": 4 * math.pi}


def _definitions(lines: Sequence[str]) -> Iterator[tuple[str, float | None, str]]:
    """Yield each definition's symbol, the factor that makes it Q, and its text. An unclear one has no factor."""
    for line in lines:
        text = units.plain(line[:_LONGEST_STATEMENT])
        for spelling, symbol in _SYMBOLS.items():
            text = re.sub(spelling, symbol, text)
        for match in _SINE.finditer(text) if "sin" in text else ():
            if re.search(_OVER_WAVELENGTH, match[0]):
                factor = re.sub(_GAP, "", match["factor"].replace(".0", ""))
                is_of_whole_angle = (match["double"] and not match["half"]) or (match["half"] and not factor)
                yield match["name"] or "", None if is_of_whole_angle else _TO_BIG_Q.get(factor), match[0].strip()
        for match in _RECIPROCAL.finditer(text):
            yield match["name"] or "", 2 * math.pi, match[0].strip()


def factor_to_big_q(column_name: str, lines: Sequence[str]) -> float:
    """Give the factor that turns a column into Q, by the definitions in its name and in the text around it."""
    symbol = re.match(r"[qs](?![a-z])|", units.plain(column_name))[0]  # type: ignore[index]
    every = list(_definitions([column_name])) or list(_definitions(lines))
    relevant = [found for found in every if found[0] == symbol and symbol]
    # A column that is called q is Q, whatever the text says of another symbol.
    relevant = relevant or [found for found in every if symbol != "q" or not found[0]]
    factors = {factor for _, factor, _ in relevant}
    if len(factors) > 1 or None in factors:
        texts = " and ".join(dict.fromkeys(repr(text) for _, _, text in relevant))
        raise ValueError(f"the axis is unclear from {texts}; define it once, as in q = 4 pi sin(theta)/lambda")
    return next(filter(None, factors), 1.0)
