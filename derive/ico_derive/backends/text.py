"""Formatting of numbers, tables and comments as source text, within a line width."""

import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import mpmath as mp
import sympy as sp

WIDTH = 108
INDENT = "    "
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|\*\*|[\w.]+|.""")  # a string, a power's operator, a name or number, or a sign


def literal(value: Any) -> str:
    """Print a correctly rounded float64 or complex128 literal. Integers and containers keep their types."""
    if isinstance(value, int | str):
        return repr(value)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{literal(key)}: {literal(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, tuple):
        return f"({', '.join(map(literal, value))}{',' * (len(value) == 1)})"
    if isinstance(value, Iterable):
        return f"[{', '.join(map(literal, value))}]"
    if isinstance(value, sp.Rational | sp.Float):  # the next way is right for these too, but far slower
        real, imaginary = value.p / value.q if value.is_Rational else float(value), 0.0
    elif isinstance(value, sp.Expr):
        real, imaginary = (float(part) for part in value.n(40).as_real_imag())
    else:
        real, imaginary = float(mp.re(value)), float(mp.im(value))
    if imaginary:
        return f"({real!r}{imaginary:+}j)" if real else f"{imaginary!r}j"
    return repr(real + 0.0)


def wrapped(text: str, indent: int) -> list[str]:
    margin = " " * indent
    return textwrap.wrap(
        text,
        WIDTH,
        initial_indent=margin,
        subsequent_indent=margin,
        break_long_words=False,
        break_on_hyphens=False,
    )


def table(rows: Iterable[Any]) -> str:
    """Print a list or dict literal over several lines, without breaking a row that fits on one."""
    if isinstance(rows, Mapping):
        opening, closing, entries = "{", "}", [f"{literal(key)}: {literal(value)}," for key, value in rows.items()]
    else:
        opening, closing, entries = "[", "]", [f"{literal(row)}," for row in rows]
    lines = [opening]
    for text in entries:
        if len(lines[-1]) + len(text) < WIDTH and len(lines) > 1:
            lines[-1] += " " + text
        else:
            lines += wrapped(text, 4)
    return "\n".join([*lines, closing])


def comment(text: str, sign: str = "#") -> str:
    """Print any text as comment lines that no control character can end."""
    plain = "".join(character if character.isprintable() else " " for character in text)
    plain = re.sub("coding(?=[:=])", "coding ", plain)  # or Python would read it as the file's encoding
    if sign == "//":  # in C, a backslash or its trigraph would continue the comment on the next line
        plain = plain.replace("\\", "/").replace("??", "?")
    lines = textwrap.wrap(plain, WIDTH - len(sign) - 1, break_on_hyphens=False)
    return "\n".join(f"{sign} {line}" for line in lines)


def prose(text: str, first_indent: int = 0, indent: int = 0) -> str:
    """Break one paragraph of a docstring into lines."""
    lines = wrapped(" " * first_indent + text, indent)
    return "\n".join(lines)[indent:]


def indented(lines: Iterable[str]) -> list[str]:
    return [INDENT + line for line in lines]


def wrapped_code(code: str, indent: int) -> list[str]:
    """Break code between its tokens: before a sum's operators, after commas, and in a product only if that is long."""
    words: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        if token == " " and words[-1] not in (["+"], ["-"]):
            words.append([])
        else:
            words[-1].append(token)
    pieces = []
    for tokens in words:
        is_long = len("".join(tokens)) > WIDTH // 2
        pieces.append("")
        for token, following in zip(tokens, [*tokens[1:], ""]):
            if is_long and (token, following) == ("*", "("):
                pieces.append("* ")
            else:
                pieces[-1] += token
    unbreakable = (piece.replace(" ", "\0") for piece in pieces)
    return [line.replace("\0", " ") for line in wrapped(" ".join(unbreakable), indent)]


def folded(line: str) -> list[str]:
    """Break a long line of code. The caller must make sure that the language allows the breaks."""
    if len(line) <= WIDTH:
        return [line]
    first, *rest = wrapped_code(line.strip(), len(line) - len(line.lstrip()) + len(INDENT))
    return [first[len(INDENT) :], *rest]
