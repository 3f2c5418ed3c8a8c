"""Helpers that decode text, parse arithmetic expressions, and word error messages."""

import ast
import difflib
import keyword
import re
import tomllib
import warnings
from collections.abc import Iterable

import chardet

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
_TYPOGRAPHY = str.maketrans({"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "π": "pi"})
_ODD_SPACES = re.compile("[\u00a0\u2007\u2009\u202f]")  # no-break, figure, thin, and narrow no-break


def decoded(raw: bytes) -> str:
    r"""Decode UTF-8, UTF-16 or Windows-1252, with every line ending as \n. Binary data gives replacement characters."""
    encoding = chardet.detect(raw, include_encodings=_ENCODINGS, max_bytes=len(raw) + 1)["encoding"]
    text = raw.decode(encoding or "utf-8", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def as_toml(text: str) -> str:
    """Replace the unusual spaces of word processors and web pages, if TOML cannot parse the text with them."""
    if _ODD_SPACES.search(text):
        try:
            tomllib.loads(text)
        except (ValueError, RecursionError):
            return _ODD_SPACES.sub(" ", text)
    return text


def plain_expression(text: str) -> str:
    """Rewrite an expression in Python's spelling, on one line."""
    return " ".join(text.translate(_TYPOGRAPHY).split())


def expression_tree(text: str) -> ast.expr | None:
    """Parse an arithmetic expression without running it. Return None if the text is not an expression."""
    if "#" in text:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(plain_expression(text), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def why_unreadable(text: str) -> str:
    """Return the likeliest reason why `expression_tree` could not parse a text."""
    for word in re.findall(r"\b[A-Za-z]+\b", text):
        if keyword.iskeyword(word):
            return f"{word!r} is a word of Python, and cannot be a name; write {word}_ or another"
    if not text.strip():
        return "it is empty"
    if "#" in text:
        return "an expression cannot hold a comment"
    if text.count("(") != text.count(")"):
        return "its brackets do not match"
    return "check its operators, and write products with *"


def variable_names(tree: ast.expr) -> list[str]:
    """Return the names that an expression uses, other than those of functions."""
    called = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    return [node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and node not in called]


def suggestion(name: str, known: Iterable[str]) -> str:
    """Suggest the nearest known name, or list all of them, for the end of a message about an unknown name."""
    choices = sorted(known)
    near = difflib.get_close_matches(name, choices, n=1)
    return f"did you mean {near[0]!r}?" if near else f"known: {', '.join(choices) or 'none'}"


def in_full(number: float) -> str:
    """Format a number for a message, with enough digits that no other number looks the same."""
    short = f"{float(number):g}"
    return short if float(short) == number else repr(float(number))
