from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

from helpers import VOLUME
from ico_derive.emit.lowering import lower
from ico_derive.errors import DerivationError
from ico_derive.paper import comparison, equivalence, geometry, integrals, invariants
from ico_derive.paper.field import FIELD, FOR_THE_ICOSAHEDRON, radicals
from ico_derive.paper.icosahedral import values, written_out
from ico_derive.paper.symbols import EPSILON, C, Q
from ico_derive.shapes.shape_file import built_in


def test_geometry_counts():
    solid = built_in("icosahedron").solid
    assert (len(solid.vertices), len(solid.edges), len(solid.faces)) == (12, 30, 20)
    assert float(comparison.volume()) == pytest.approx(VOLUME, rel=1e-15)


def test_rotations_form_a_group():
    matrices = np.array([[geometry.in_radicals(row) for row in rows] for rows in geometry.rotations_60()], float)
    products = (matrices[:, None] @ matrices).reshape(-1, 1, 9)
    matches = np.abs(products - matrices.reshape(60, 9)).max(axis=2) < 1e-12
    assert (matches.sum(axis=1) == 1).all()


def test_constants_from_plain_trigonometry():
    with mp.workdps(40):
        assert abs(mp.mpf(values()[C[2]].n(40)) - mp.sin(mp.atan(2)) * mp.sin(2 * mp.pi / 5)) < 1e-38
    assert values()[C[11]] == 0


def test_exactly_the_known_errata_are_reported():
    wrong = {(finding.where, finding.subject) for finding in comparison.findings() if not finding.agrees}
    assert {where for where, _ in wrong} >= {"2.1", "Suppl. I", "3.1, Suppl. II", "3.3", "Suppl. X"}
    in_integrals = {item for item in wrong if item[0].split()[-1] in ("III", "IV", "V", "VI", "VII", "VIII", "IX")}
    assert in_integrals == {("Suppl. III", "$c_{11}$"), ("Suppl. IX", "case II.3 over y")}


@pytest.mark.parametrize("name", ["I.1", "I.2", "II.2", "II.3"])
def test_special_cases_are_limits(name):
    transform = integrals.cases()[name].transform
    assert integrals.is_limit(name, transform)
    assert not integrals.is_limit(name, transform.subs(Q[1], -Q[1]))


def test_the_symbolic_tests_can_fail():
    has_limit, vanishes = FOR_THE_ICOSAHEDRON.has_limit, FOR_THE_ICOSAHEDRON.vanishes
    wave = sp.exp(-2 * sp.pi * sp.I * EPSILON * Q[0])
    assert has_limit((wave - 1) / EPSILON, -2 * sp.pi * sp.I * Q[0])
    assert not has_limit((wave - 1) / EPSILON, 2 * sp.pi * sp.I * Q[0])
    assert not has_limit(wave / EPSILON, -2 * sp.pi * sp.I * Q[0])
    general = written_out(integrals.cases()["II.1"].transform)
    assert vanishes(general - equivalence.surface_form("tetrahedron"))
    assert not vanishes(general - equivalence.surface_form("tetrahedron").subs(Q[1], -Q[1]))


def test_the_proof_of_the_sum_over_vertices_can_fail():
    form = lower(built_in("icosahedron")).vertex_form
    equivalence.check_vertex_form(form)
    first, *others = form.terms
    off_by_a_digit = {powers: value * (1 + sp.Float(4e-16, 30)) for powers, value in first.numerator.items()}
    for wrong in (replace(first, numerator=off_by_a_digit), replace(first, neighbours=(*first.neighbours[1:], 1))):
        with pytest.raises(DerivationError):
            equivalence.check_vertex_form(replace(form, terms=(wrong, *others)))


def test_exact_average():
    x, y, z = invariants.XYZ
    assert invariants.average(x * y + z**3) == 0
    assert invariants.average(z**4) == (x * x + y * y + z * z) ** 2 * FIELD(sp.QQ(1, 5))
    assert radicals(invariants.sphere_mean(invariants.average(z**6))) == sp.Rational(1, 7)


def test_only_degree_15_is_chiral():
    for degree, generator in invariants.generators().items():
        mirrored = generator.compose(invariants.XYZ[1], -invariants.XYZ[1])
        assert mirrored == (-generator if degree == 15 else generator)
