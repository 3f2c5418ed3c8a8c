"""Formulas fit to print: they keep their value, and they fit the page."""

import re
import shutil
import subprocess

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from click.testing import CliRunner

import solids
from helpers import ROOT
from ico_derive import form_factor, symbolic
from ico_derive.cli import main
from ico_derive.formulas.named_parts import NamedParts, width_of
from ico_derive.formulas.readable import readable, reduced
from ico_derive.formulas.typesetting import PAGE_WIDTH
from ico_derive.formulas.widths import width

EXAMPLES = ROOT / "examples/shapes"
_A4_TEXT = (455, 702)  # pt, within margins of 2.5 cm


def number(formula, known):
    with mp.workdps(60):
        return sp.lambdify(list(known), formula, "mpmath")(*(mp.mpf(sp.N(value, 60)) for value in known.values()))


def formula_command(*arguments):
    result = CliRunner().invoke(main, ["formula", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def platonic(name):
    return {"vertices": solids.textbook(name).vertices}


@pytest.mark.parametrize(
    "shape",
    [
        *map(platonic, solids.PLATONIC),
        "icosahedron",
        "tetrahedron",  # its centre is not the origin
        EXAMPLES / "frustum.toml",
        EXAMPLES / "prolate_capsid.toml",
        {
            "parts": [
                {
                    "copy": "icosahedron",
                    "scale": [1, 1, 2],
                    "rotation": {"axis": [1, 0, 0], "degrees": 30},
                    "shift": [1, 0, 0],
                    "density": 3,
                }
            ]
        },
    ],
)
def test_the_sum_over_symmetries_is_the_transform(shape):
    solid, q = symbolic(shape), np.array([0.07, -0.11, 0.045])
    found, defaults = solid._orbit_sum(), {solid.parameters[name]: value for name, value in solid.defaults.items()}
    generators = [sp.ImmutableMatrix(np.array(own.subs(defaults), float)) for own in found.generators]
    group = [np.array(own, float) for own in solids.generated_by(*generators)]
    term = sp.lambdify(solid.q, readable(found.term).subs(defaults), "mpmath")
    total = complex(found.factor.subs(defaults | dict(zip(solid.q, q)))) * complex(mp.fsum(term(*g @ q) for g in group))
    assert len(group) == found.order and total == pytest.approx(complex(form_factor(q, 16, shape)), rel=1e-9)


@pytest.mark.parametrize(
    ("shape", "at"),
    [
        ("icosahedron", "s, 0, t"),
        ("tetrahedron", None),
        ("frustum", None),
        ("virus", "0, 0, t"),
        ("hexagonal_platelet", None),
        ("cube", "t, t, s"),
    ],
)
def test_tidying_and_naming_keep_the_value(shape, at, rng):
    solid = symbolic(shape if shape.endswith("hedron") else EXAMPLES / f"{shape}.toml")
    for formula in (solid.form_factor(at), solid.series(3), solid.gyration_radius, solid.area):
        known = {
            symbol: solid.defaults.get(symbol.name, rng.uniform(0.1, 0.3))
            for symbol in sorted(formula.free_symbols, key=str)
        }
        names = NamedParts(formula.free_symbols, room=20)
        terms = names.shortened(sp.Add.make_args(readable(formula)))
        pieces = [*terms, *(term for meaning in names.definitions.values() for term in sp.Add.make_args(meaning))]
        assert max(map(width_of, pieces)) <= 20
        rebuilt = sp.Add(*terms)
        while rebuilt.free_symbols & names.definitions.keys():
            rebuilt = rebuilt.xreplace(names.definitions)
        assert abs(number(rebuilt, known) / number(formula, known) - 1) < 1e-14


@pytest.mark.parametrize("seed", range(20))
def test_a_reduced_radical_is_the_same_number_and_no_longer(seed):
    rng = np.random.default_rng(seed)
    roots = [sp.sqrt(2), sp.sqrt(5), sp.sin(sp.pi / 5), sp.sin(2 * sp.pi / 5), sp.sqrt(3 + 2 * sp.sqrt(2))]
    factors = [int(rng.integers(-4, 5)) + roots[rng.integers(5)] for _ in range(3)]
    value = factors[0] * factors[1] / factors[2]
    assert abs((reduced(value) - value).n(60)) < 1e-50 and sp.count_ops(reduced(value)) <= sp.count_ops(value)


@pytest.mark.parametrize("square", [1 - sp.sqrt(3), sp.sqrt(5) - 3, sp.sqrt(2) - sp.sqrt(7 + sp.sqrt(5))])
def test_the_root_of_a_negative_number_keeps_its_value(square):
    """Densities of both signs can give a radius of gyration of this kind."""
    value = (1 + sp.sqrt(2)) * sp.sqrt(square) / 3
    assert abs((readable(value) - value).n(60)) < 1e-50


def test_what_a_person_would_tidy():
    assert reduced(sp.sin(sp.pi / 5) / sp.cos(sp.pi / 5)) == sp.sqrt(5 - 2 * sp.sqrt(5))
    assert formula_command(EXAMPLES / "cube.toml") == "sinc(pi*qx)*sinc(pi*qy)*sinc(pi*qz)\n"
    assert (
        formula_command(EXAMPLES / "cube.toml", "--series", 4, "--at", "t, 0, 0")
        == "1 - pi**2*t**2/6 + pi**4*t**4/120\n"
    )
    a, b, c = sides = sp.symbols("a b c", positive=True)
    ranges = {side.name: {"value": 1, "min": 0.5, "max": 2} for side in sides}
    box = symbolic({"symmetry": "D2h", "vertices": [[a / 2, b / 2, c / 2]], "parameters": ranges})
    assert readable(box.form_factor()) == a * b * c * sp.prod(
        sp.sinc(sp.pi * side * q) for side, q in zip(sides, box.q)
    )


def test_the_one_line_form_is_still_there():
    line, broken = (formula_command("--at", "qx, 0, qz", "--format", style) for style in ("latex-line", "latex"))
    assert line.count("\n") == 1 and "&" not in line and width(line) > 2 * PAGE_WIDTH
    assert broken.startswith(r"\begin{aligned}") and max(map(width, broken.splitlines())) <= PAGE_WIDTH
    assert formula_command("--of", "volume", "--format", "latex") == formula_command(
        "--of", "volume", "--format", "latex-line"
    )


def test_a_name_never_looks_like_a_parameter():
    wulff = symbolic(EXAMPLES / "fcc_wulff.toml")
    names = NamedParts(wulff.parameters.values(), room=8)
    names.shortened([wulff.form_factor("t, 2*t, s")])
    assert names.definitions and not any(name.name.startswith("d_") for name in names.definitions)


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs LaTeX")
def test_a_real_latex_fits_each_platonic_solid_on_half_a_page(tmp_path):
    texts = [symbolic(shape).latex() for shape in [*map(platonic, solids.PLATONIC), "icosahedron"]]
    texts.append(formula_command("--at", "qx, 0, qz", "--format", "latex"))
    boxes = [rf"\sbox0{{$\displaystyle {text}$}}\typeout{{size \the\wd0, \the\dimexpr\ht0+\dp0}}" for text in texts]
    whole_paper = CliRunner().invoke(main, ["paper", "--format", "latex"]).stdout
    head = rf"\documentclass{{article}}\usepackage{{amsmath}}\textwidth={_A4_TEXT[0]}pt\begin{{document}}"
    (tmp_path / "page.tex").write_text("\n".join([head, *boxes, whole_paper, r"\end{document}"]))
    result = subprocess.run(
        ["pdflatex", "-halt-on-error", "page.tex"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
    )
    sizes = np.array(re.findall(r"size ([\d.]+)pt, ([\d.]+)pt", result.stdout), float)
    assert result.returncode == 0 and "Overfull \\hbox" not in result.stdout and len(sizes) == len(texts)
    assert (sizes <= [_A4_TEXT[0], _A4_TEXT[1] / 2]).all()


@pytest.mark.parametrize("unit", [1, sp.I])
@pytest.mark.parametrize("exponent", [0, -24, -60, 30])
def test_a_long_number_keeps_its_digits_at_any_scale(exponent, unit):
    number = sp.Add(*(sp.sin(k) / k for k in range(1, 40))) * sp.Integer(10) ** exponent
    with mp.workdps(40):
        expected = mp.fsum(mp.sin(k) / k for k in range(1, 40)) * mp.mpf(10) ** exponent
        printed = readable(unit * number) / unit
        assert printed.is_Float
        assert abs(printed / expected - 1) < 1e-19


@pytest.mark.parametrize("function", [sp.Id, sp.sin, sp.sqrt, lambda x: x**2, lambda x: sp.exp(sp.I) * x])
def test_a_long_number_that_cancels_is_printed_as_zero(function):
    zero = sp.Add(*(sp.sin(k) ** 2 + sp.cos(k) ** 2 for k in range(1, 20))) - 19
    assert readable(function(zero)) == 0
