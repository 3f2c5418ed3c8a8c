"""Long lines of generated code are broken only between tokens, wherever the names make the breaks fall."""

import ast

import numpy as np
import pytest
import sympy as sp

from helpers import load
from ico_derive import generate
from ico_derive.backends import BACKENDS
from ico_derive.backends.python import statement_lines
from ico_derive.backends.text import WIDTH, folded
from ico_derive.emit.shape import TARGETS

STEPS = [
    "cbrt(2*{a})",
    "({a} + {b})^(2/3)",
    "{a}*(1 + {b})^3/64",
    "sqrt({a}*{b} + 1)/({b} + 1/3)",
    "exp(-{a}/({b} + 1))*(2 + {a})",
    "{a}^(-3/2)*(3 + cos({b}))",
    "atan({a})*({b} + {a})^(5/4)",
]


def random_height(rng, depth):
    """Two names of random lengths, and a positive expression in both."""
    names = [letter * int(rng.integers(1, 61)) for letter in "mn"]

    def expression(level):
        if level == 0:
            return names[rng.integers(2)]
        return "(" + rng.choice(STEPS).format(a=expression(level - 1), b=expression(rng.integers(level))) + ")"

    return names, f"{expression(depth)}*cbrt({names[0]}*({names[1]} + 1))"


def formula(text, names):
    return sp.sympify(text, {name: sp.Symbol(name, positive=True) for name in names})


@pytest.mark.parametrize("seed", range(40))
def test_breaking_a_line_keeps_its_tokens(seed):
    names, text = random_height(np.random.default_rng(seed), 3)
    code = BACKENDS["numpy"].printer()(formula(text, names))
    line = f"height = {code} + len('a  - b*(c')"
    lines = statement_lines(line)
    assert ast.dump(ast.parse("\n".join(lines))) == ast.dump(ast.parse(line))
    assert len(lines) > 1 or len(line) <= WIDTH
    assert ast.dump(ast.parse("\n".join(folded(f"({code})")))) == ast.dump(ast.parse(code))


@pytest.mark.filterwarnings("error::ico_derive.SetupWarning")
@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 4))])
def test_long_expressions_compile_in_every_target(tmp_path, seed, target):
    """`generate` runs the code of each target, and raises an error unless it agrees with mpmath."""
    names, text = random_height(np.random.default_rng(seed), 2)
    parameters = {name: {"value": 1.5, "min": 1, "max": 2} for name in names}
    shape = {"name": "pyramid", "symmetry": "C4v", "vertices": [[1, 1, 0], [0, 0, text]], "parameters": parameters}
    paths = generate(shape, tmp_path, target=target)
    assert all(path.stat().st_size for path in paths)
    if target == "python":
        height = formula(text, names).subs({sp.Symbol(name, positive=True): 1.5 for name in names})
        assert load(paths[0]).volume == pytest.approx(4 * float(height) / 3, rel=1e-13)
