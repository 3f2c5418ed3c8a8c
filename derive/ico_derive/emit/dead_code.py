"""Dead-code elimination: it removes from a generated Python module whatever its public names cannot reach."""

import ast
import re
from collections.abc import Iterable

_HEADING = "# ---- "
_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*")  # it does not match an attribute
_OWNER = re.compile(r"\b(_\w+)\.")  # a private name whose method is called
_COMMENT = re.compile(r'(?s:""".*?""")|#.*')  # or a docstring
_EMPTY_SECTION = re.compile(rf"^{_HEADING}.*\n\s*(?=^{_HEADING}|\Z)", re.MULTILINE)


def _defined_by(statement: ast.stmt) -> set[str]:
    """Return the names that a statement at the top level defines or adds to, as JAX's rule for a derivative does."""
    match statement:
        case ast.FunctionDef(name=name, decorator_list=decorators) | ast.ClassDef(name=name, decorator_list=decorators):
            return {name, *_OWNER.findall(" ".join(map(ast.unparse, decorators)))}
        case ast.Expr(value=ast.Call(func=function)):
            return set(_OWNER.findall(ast.unparse(function)))
        case ast.Assign(targets=[target]) | ast.AnnAssign(target=target):
            return set(_NAME.findall(ast.unparse(target)))
    return set()


def _reachable(statements: Iterable[ast.stmt], lines: list[str], roots: Iterable[str]) -> set[str]:
    """Find the names that the public ones use. Any word in a definition counts, which can only keep too much."""
    uses: dict[str, set[str]] = {}
    for statement in statements:
        code = _COMMENT.sub("", "\n".join(lines[_first_line(statement, lines) : statement.end_lineno]))
        for name in _defined_by(statement):
            uses.setdefault(name, set()).update(_NAME.findall(code))
    found = {*roots, *(name for name in uses if not name.startswith("_"))}
    waiting = list(found)
    while waiting:
        new = uses.get(waiting.pop(), set()) - found
        found |= new
        waiting += new
    return found


def _first_line(statement: ast.stmt, lines: list[str]) -> int:
    """Return the index of a statement's first line, counting its decorators and the comment above it."""
    first = min(node.lineno for node in [statement, *getattr(statement, "decorator_list", [])]) - 1
    while first and lines[first - 1].startswith("#") and not lines[first - 1].startswith(_HEADING):
        first -= 1
    return first


def without_dead_code(text: str, roots: Iterable[str] = ()) -> str:
    """Keep the public names, the `roots`, and all that those use."""
    statements, lines = ast.parse(text).body, text.split("\n")
    reachable = _reachable(statements, lines, roots)
    for statement in reversed(statements):
        if isinstance(statement, ast.Import | ast.ImportFrom):
            statement.names = [
                alias for alias in statement.names if (alias.asname or alias.name).partition(".")[0] in reachable
            ]
            lines[statement.lineno - 1 : statement.end_lineno] = [ast.unparse(statement)] if statement.names else []
        elif (names := _defined_by(statement)) and not names & reachable:
            del lines[_first_line(statement, lines) : statement.end_lineno]
    kept = _EMPTY_SECTION.sub("", "\n".join(lines))
    return re.sub(r"\n{4,}", "\n\n\n", kept).rstrip() + "\n"
