"""Estimates of how wide a piece of LaTeX is when typeset. Widths are in em, for Computer Modern."""

import re
from collections.abc import Iterator

_TOKEN = re.compile(r"\\(?:begin|end)\{\w+\}|\\[A-Za-z]+|\\.|\S")
_SCRIPT = 0.75  # the size of an index or an exponent
_LETTER = 0.56
_FRACTION_MARGINS = 0.25
_RADICAL_SIGN = 1.0
_WIDTHS = {
    **dict.fromkeys("0123456789/", 0.5),
    **dict.fromkeys("()[]", 0.45),
    **dict.fromkeys(["+", "-", "=", r"\le", r"\ne", r"\cdot"], 1.25),
    **dict.fromkeys([r"\left", r"\right", r"\,"], 0.2),
    **dict.fromkeys([r"\sin", r"\cos", r"\tan", r"\cot", r"\exp", r"\log", r"\sum", r"\int"], 1.6),
    **dict.fromkeys([r"\mathrm", r"\mathtt", r"\mathbf", r"\operatorname", r"\text", r"\bar"], 0.0),
}


def _next_width(token: str, tokens: Iterator[str]) -> float:
    """Return the width of the group or symbol that starts with this token."""
    if token == "{":
        return sum(_next_width(inner, tokens) for inner in iter(lambda: next(tokens, "}"), "}"))
    if token in "^_":
        return _SCRIPT * _next_width(next(tokens), tokens)
    if token == r"\frac":
        return max(_next_width(next(tokens), tokens) for _ in range(2)) + _FRACTION_MARGINS
    if token == r"\sqrt":
        return _RADICAL_SIGN
    return _WIDTHS.get(token, _LETTER)


def width(latex: str) -> float:
    return _next_width("{", iter(_TOKEN.findall(latex)))
