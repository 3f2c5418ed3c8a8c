"""The paper's derivation as users get it, for its own angles and for others."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from click.testing import CliRunner

from helpers import gauss
from ico_derive import InputError, derivation, symbolic, verify
from ico_derive.cli import main

CASES = ["I.1", "I.2", "II.1", "II.2", "II.3"]
POLAR, AZIMUTH = sp.symbols("polar azimuth", positive=True)
ANGLES = {
    "icosahedron": (sp.atan(2), 2 * sp.pi / 5),
    "octant": (sp.pi / 2, sp.pi / 2),
    "obtuse": (2 * sp.pi / 3, 3 * sp.pi / 4),
    "heptagon": (sp.Rational(7, 10), 2 * sp.pi / 7),
    "symbols": (POLAR, AZIMUTH),
}
AT = {POLAR: 1.9, AZIMUTH: 0.8}
SOME_Q = (0.7, -1.1, 0.45)


def by_quadrature(polar, azimuth, q, powers=(0, 0, 0)):
    polar, azimuth = (float(sp.S(angle).subs(AT)) for angle in (polar, azimuth))
    b, c, a = (
        np.array([np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)])
        for t, p in [(0, 0), (polar, 0), (polar, azimuth)]
    )
    s, ds = gauss(24)
    u, v, w = (own[..., None] for own in np.meshgrid(s, s, s, indexing="ij"))
    nodes = u * (b + v * (c - b + w * (a - c)))
    weights = np.einsum("i,j,k->ijk", ds * s * s, ds * s, ds) * abs(np.linalg.det([b, c, a]))
    return (weights * (nodes**powers).prod(axis=-1) * np.exp(-2j * np.pi * nodes @ q)).sum()


def number(paper, formula, q=SOME_Q):
    known = AT | dict(zip(paper.q, q))
    with mp.workdps(40):
        return complex(sp.lambdify(list(known), formula, "mpmath")(*map(mp.mpf, known.values())))


def on_case(paper, name):
    return [number(paper, component.subs(paper.cases[name].condition)).real for component in paper.q]


@pytest.mark.parametrize("angles", ANGLES.values(), ids=ANGLES)
def test_each_case_and_its_moments(angles):
    paper = derivation(*angles)
    assert list(paper.cases) == CASES
    for name, case in paper.cases.items():
        q = on_case(paper, name)
        assert number(paper, case.explicit) == pytest.approx(by_quadrature(*angles, q), abs=1e-13)
        assert number(paper, paper.filled_in(case.transform).subs(case.condition)) == pytest.approx(
            number(paper, case.explicit)
        )
        for powers in [(1, 0, 0), (0, 1, 1), (1, 0, 2)]:  # x and z lead off the singular planes
            assert number(paper, paper.moment(powers, name)) == pytest.approx(
                by_quadrature(*angles, q, powers), abs=1e-13
            )


@pytest.mark.parametrize("angles", ANGLES.values(), ids=ANGLES)
def test_the_limits_enclose_the_volume(angles):
    paper, (s, ds) = derivation(*angles), gauss(60)
    volume = by_quadrature(*angles, np.zeros(3)).real
    for symbols, jacobian in (
        (paper.r[1::-1] + paper.r[2:], 1),
        (paper.spherical[::-1], paper.spherical[0] ** 2 * sp.sin(paper.spherical[1])),
    ):
        nodes, weights = [], 1.0
        for count, symbol in enumerate(symbols):  # from the outermost integral in
            low, high = (
                np.array(sp.lambdify(symbols[:count], end.subs(AT))(*nodes), float)[..., None]
                for end in paper.limits[symbol.name]
            )
            nodes = [*(own[..., None] for own in nodes), low + (high - low) * s]
            weights = np.array(weights)[..., None] * (high - low) * ds
        assert (weights * sp.lambdify(symbols, jacobian)(*nodes)).sum() == pytest.approx(volume, rel=1e-9)


def test_the_cases_are_written_as_in_the_paper():
    paper = derivation()
    qx, qy, qz = paper.q
    c, eta = ({n: paper.symbols.get(f"{name}{n}") for n in range(18)} for name in ("c", "eta"))
    e, first, second = (paper.symbols[name] for name in ("E", "dE", "d2E"))
    rate, far = -2 * sp.pi * sp.I, e(qy - c[13] * qx)
    floor, roof = qy + c[6] * qz, qy + c[17] * qz
    printed = {
        "I.1": c[7] * e(qy) + c[8] / rate * first(qy) + c[9] / rate**2 * second(qy),
        "I.2": eta[6] * far + eta[7] * e(qy + c[14] * qx) - c[12] / (rate**2 * qx) * first(qy + c[14] * qx),
        "II.1": (eta[0] + eta[1]) * far + eta[2] * e(qy + eta[4]) + eta[3] * e(qy + eta[5]),
        "II.2": eta[0] * far + eta[2] * e(qy + eta[4]) - (c[16] * e(floor) - c[4] / rate * first(floor)) / (rate * qz),
        "II.3": eta[1] * far
        + eta[3] * e(qy + eta[5])
        + sp.exp(rate * qz) * (c[16] * e(roof) - c[4] / rate * first(roof)) / (rate * qz),
    }
    for name, formula in printed.items():
        assert sp.expand(paper.cases[name].transform - formula) == 0, name
    assert paper.cases["II.2"].condition == {qx: -qz / 2}
    assert (paper.constants["c7"], paper.constants["c11"]) == (1 / sp.sqrt(5), 0)
    assert paper.filled_in(e(0)) == paper.constants["c2"] == paper.limits["y"][1]
    assert r"\eta_{0}" in paper._repr_markdown_() and "E'" in paper.cases["II.2"]._repr_markdown_()


def test_the_definitions_are_in_the_users_symbols():
    paper = derivation(azimuth=AZIMUTH)
    assert paper.definitions["c13"] == paper.constants["c13"] == sp.tan(AZIMUTH / 2)
    assert str(paper.definitions["c2"]) == "sin(azimuth)*sin(theta_c)"


@pytest.mark.parametrize("sides", [3, 4, 6])
def test_copies_add_up_to_a_bipyramid(sides):
    paper = derivation(polar=sp.pi / 2, azimuth=2 * sp.pi / sides)
    solid = symbolic({"symmetry": f"D{sides}h", "vertices": [[1, 0, 0], [0, 0, 1]]})
    (qx, qy, qz), total = SOME_Q, 0
    for turn in 2 * np.pi * np.arange(sides) / sides:
        rotated = (qx * np.cos(turn) + qy * np.sin(turn), qy * np.cos(turn) - qx * np.sin(turn))
        total += sum(number(paper, paper.cases["II.1"].explicit, (*rotated, height)) for height in (qz, -qz))
    assert total == pytest.approx(complex(solid.form_factor().subs(dict(zip(solid.q, SOME_Q)))), abs=1e-13)


@pytest.mark.parametrize(
    ("angles", "cause"),
    [
        ({"polar": 0}, "polar: .*flat.*z axis"),
        ({"polar": "pi"}, "flat"),
        ({"azimuth": sp.pi}, "azimuth: .*flat.*y = 0"),
        ({"azimuth": 72}, "between 0 and pi, in radians"),
        ({"polar": "1 + 2j"}, "real"),
        ({"polar": "qx"}, "uses the name qx"),
        ({"polar": "__import__('os')"}, "polar: "),
    ],
)
def test_refused_angles(angles, cause):
    with pytest.raises(InputError, match=cause):
        derivation(**angles)


def test_refused_moments():
    with pytest.raises(InputError, match="did you mean 'II"):
        derivation().moment((1, 0, 0), "II.4")
    with pytest.raises(InputError, match="limit of 8"):
        derivation().moment((3, 3, 3))


def test_verify_sees_a_wrong_constant_or_limit():
    assert verify(derivation("2*pi/3", "angle"), digits=30).passed
    for spoil, region in [("constants", "c1 to c17"), ("limits", "limits")]:
        paper = derivation()
        assert paper.cases  # derived before it is spoilt
        low, high = paper.limits["z"]
        getattr(paper, spoil).update(
            {"c5": sp.Rational(-809, 1000)} if spoil == "constants" else {"z": (low, high * (1 + sp.S("1/10**25")))}
        )
        assert region in [check.region for check in verify(paper, digits=30).checks if not check.passed]


def paper_command(*arguments, code=0):
    result = CliRunner().invoke(main, ["paper", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def test_the_command():
    assert all(f"Case {name}" in paper_command() for name in CASES)
    assert "c13 = tan(Omega/2) = 1" in paper_command("--part", "constants", "--azimuth", "pi/2")
    assert r"\eta_{1}" in paper_command("--case", "II.3", "--format", "latex")
    assert "flat" in paper_command("--polar", "0", code=1) and "known: I.1" in paper_command("--case", "3", code=1)
    names = {}
    exec(paper_command("--format", "python", "--polar", "1.2", "--azimuth", "turn"), names)
    q = [-0.45 / np.tan(1.2), -1.1, 0.45]
    assert names["case_II_2"](*q[1:], turn=2.0) == pytest.approx(by_quadrature(1.2, 2.0, q), abs=1e-13)
    exec(paper_command("--format", "python", "--case", "I.2", "--powers", 0, 0, 1), names)
    assert names["moment_I_2"](0.7, -1.1) == pytest.approx(
        by_quadrature(*ANGLES["icosahedron"], [0.7, -1.1, 0], (0, 0, 1))
    )
