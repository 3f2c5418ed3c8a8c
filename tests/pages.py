"""Runs the examples of a page of the manual, and checks the results that it quotes.

A result is quoted in a comment `# prints ...` on a line of Python, or in a block of `output` after some commands.
A block whose first line names a file is saved as that file.
"""

import ast
import contextlib
import io
import re
import shlex
from decimal import Decimal
from pathlib import Path

from click.testing import CliRunner

import ico_derive.cli
import ico_runtime.cli

COMMANDS = {"ico": ico_runtime.cli.main, "ico-derive": ico_derive.cli.main}
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_SOLVER_NOISE = 1e-4  # relative; a fit's last digits differ between processors


def blocks(page):
    return re.findall(r"^```(sh|python|toml|output)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def says(line, quote):
    """Whether the line starts with the quote. A quoted number may be rounded, and a quote may end in three dots."""
    pieces = re.split(f"({_NUMBER})", quote.strip().removesuffix("...").strip())
    words = [r"\s*".join(map(re.escape, piece.split())) for piece in pieces[::2]]
    if not (found := re.match(rf"\s*({_NUMBER})\s*".join(words), line.strip())):
        return False
    return all(
        abs(float(printed) - float(quoted))
        <= max(0.51 * 10.0 ** Decimal(quoted).as_tuple().exponent, _SOLVER_NOISE * abs(float(quoted)))
        for printed, quoted in zip(found.groups(), pieces[1::2])
    )


def _run_python(code, names):
    for statement in ast.parse(code).body:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(ast.Module([statement], []), "example", "exec"), names)
        if quote := code.splitlines()[statement.end_lineno - 1].partition("# prints ")[2]:
            assert says(printed.getvalue(), quote), f"printed {printed.getvalue()!r}, not {quote!r}"


def _run_commands(code):
    printed = []
    for program, *arguments in map(shlex.split, code.splitlines()):
        result = CliRunner().invoke(COMMANDS[program], arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        printed += result.output.splitlines()
    return printed


def run(page):
    """In the current folder, which must hold `examples` and be on the import path."""
    names, printed = {}, []
    for language, code in blocks(page):
        if language == "toml" or re.match(r"# \w+\.py\n", code):
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code, "utf-8")
        elif language == "python":
            _run_python(code, names)
        elif language == "sh":
            printed = _run_commands(code)
        else:
            for quote in code.splitlines():
                assert any(says(line, quote) for line in printed), "\n".join([f"not printed: {quote}", *printed])
