"""The comparison of each derived result with the printed one. A mismatch is an erratum."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import sympy as sp

from ..kernels import optics, profiles
from ..latex import latex
from ..shapes.shape_file import built_in
from ..vectors import dot, scaled, total, triple
from . import geometry, harmonics, integrals, limits, printed, steps
from .angles import RATIONAL, in_angles, rational
from .field import FIELD, FOR_THE_ICOSAHEDRON, radicals
from .icosahedral import values, written_out
from .symbols import ALPHA, OMEGA, PHI, THETA, C, Q, R


@dataclass(frozen=True)
class Finding:
    where: str
    subject: str
    agrees: bool
    printed: str  # Markdown
    derived: str


def maths(expression: sp.Expr) -> str:
    return f"${latex(expression)}$"


def _same(one: sp.Expr, other: sp.Expr) -> bool:
    one, other = written_out(sp.S(one)), written_out(sp.S(other))
    if one.has(sp.zoo, sp.nan):
        return False
    if not (one - other).free_symbols and abs((one - other).n(30)) > 1e-20:
        return False  # a printed number need not lie in the field
    return FOR_THE_ICOSAHEDRON.vanishes(one - other)


def _compare(where: str, subject: str, as_printed: sp.Expr, derived: sp.Expr) -> Finding:
    return Finding(where, subject, _same(as_printed, derived), maths(as_printed), maths(derived))


def _compare_angular(where: str, subject: str, as_printed: sp.Expr, derived: sp.Expr) -> Finding:
    """Compare polynomials in the sines and cosines of θ and φ."""
    stand_ins = {f(angle): s for (f, angle), s in zip(_TRIGONOMETRIC, [*R, Q[0]])}
    difference = sp.expand_trig(written_out(as_printed - derived)).xreplace(stand_ins)
    return Finding(where, subject, FOR_THE_ICOSAHEDRON.vanishes(difference), maths(as_printed), maths(derived))


_TRIGONOMETRIC = [(f, angle) for angle in (THETA, PHI) for f in (sp.sin, sp.cos)]


def _geometry() -> Iterator[Finding]:
    for symbol, angle in printed.ANGLES.items():
        yield _compare("2.1", f"tan {maths(symbol)}", sp.tan(angle), sp.tan(values()[symbol]))
    solid = built_in("icosahedron").solid
    opposite = [index + 1 for index in (solid.opposite or ())[6:11]]
    as_printed = printed.OPPOSITE_OF_V7_TO_V11
    yield Finding("2.1", "the vertices opposite V7 to V11", opposite == as_printed, str(as_printed), str(opposite))
    faces = [tuple(index - 1 for index in face) for face in printed.FACES]
    same_faces = set(map(frozenset, faces)) == set(map(frozenset, solid.faces))
    yield Finding("Suppl. I", "the 20 faces", same_faces, str(printed.FACES), str(solid.faces))
    mirrored = [n for n, face in enumerate(faces, 1) if triple(*geometry.carrying(face)) != FIELD.one]
    yield Finding(
        "Suppl. I",
        "the order of a face's vertices",
        not mirrored,
        "is irrelevant",
        f"must be anticlockwise: as listed, faces {mirrored} give reflections",
    )
    yield _compare_angular("2.3", "the edge of zone I", printed.ZONE_COT_THETA, geometry.zones()["I"].boundary)


def _limits() -> Iterator[Finding]:
    derived, edge = limits.cartesian(), limits.edge_cotangent()
    yield _compare("3.1, Suppl. II", "the upper limit of y", printed.Y_MAX, written_out(derived["y"][1]))
    for name, as_printed, ours in ("x", printed.X_RANGE, derived["x"]), ("z", printed.Z_RANGE, derived["z"]):
        for end, theirs, derived_end in zip(("lower", "upper"), as_printed, ours):
            yield _compare("3.1, Suppl. II", f"the {end} limit of {name}", theirs, derived_end)
    yield _compare_angular("3.1, Suppl. II", "cot θ along CA", printed.THETA_CA_COT, edge)
    yield _compare_angular("3.1, Suppl. II", "1/r on the face", 1 / printed.R_BCA, 1 / limits.face_distance())
    at_c = {PHI: 0}
    yield _compare(
        "Suppl. X",
        "cos θ at the vertex C, from θ_CA (its cos⁻¹ should be cot⁻¹)",
        radicals(written_out(sp.cos(printed.THETA_CA_SUPPLEMENT_X).subs(at_c))),
        sp.cos(sp.acot(written_out(edge.subs(at_c)))),
    )
    agrees = sp.limit(printed.SMALL_RADIUS_FORM, printed.RADIUS, 0) == volume()
    yield Finding("3.3", "F(Rq) as R → 0", agrees, maths(printed.SMALL_RADIUS_FORM), maths(volume()))


@cache
def volume() -> sp.Expr:
    return radicals(triple(*geometry.vertices()[:3]) * FIELD(sp.QQ(len(geometry.faces()), 6)))


def _definitions() -> Iterator[Finding]:
    """Compare the constants' definitions, for any angles. α is the angle between OB and the normal of BCA."""
    derived = integrals.constants()
    tilt = sp.sqrt(sp.factor(RATIONAL.to_sympy((derived[C[1]] ** 2 + derived[C[17]] ** 2) / rational(_SQUARED_SECANT))))
    known = {symbol: RATIONAL.to_sympy(value) for symbol, value in derived.items()}
    known[sp.tan(ALPHA)] = tilt / sp.cos(OMEGA / 2)
    for n, definition in printed.DEFINITIONS.items():
        agrees = rational(definition.xreplace(known)) == derived[C[n]]
        subject = f"the definition of {maths(C[n])}"
        yield Finding("Suppl. III", subject, agrees, maths(definition), maths(in_angles(derived[C[n]])))


_SQUARED_SECANT = 1 + sp.tan(OMEGA / 2) ** 2  # of Ω/2


def _integrals() -> Iterator[Finding]:
    for n, value in printed.CONSTANTS.items():
        yield _compare("Suppl. III", maths(C[n]), value, values()[C[n]])
    same_lemma = sp.expand(printed.LEMMA - steps.lemma()) == 0
    yield Finding("Suppl. IV", "the lemma", same_lemma, maths(printed.LEMMA), maths(steps.lemma()))
    for order, forms in enumerate(printed.E_FUNCTION):
        for condition, theirs, derived in zip(("p ≠ 0", "p = 0"), forms, steps.e_function(order)):
            yield _compare("Suppl. V", f"derivative {order} of E at {condition}", theirs, derived)
    for n, (theirs, derived) in enumerate(zip(printed.ETA, integrals.etas().values())):
        yield _compare("Suppl. VI", f"η{n}", theirs, derived)
    for name, case in integrals.cases().items():
        for where, variable, theirs, derived in [
            ("Suppl. VII", "z", printed.OVER_Z[name], case.over_z),
            ("Suppl. VIII", "x", printed.OVER_X[name], case.over_x),
            ("Suppl. IX", "y", printed.OVER_Y[name], case.transform),
        ]:
            agrees = _same(*(integrals.written_out(side).xreplace(case.condition) for side in (theirs, derived)))
            yield Finding(where, f"case {name} over {variable}", agrees, maths(theirs), maths(derived))
    case = integrals.cases()["II.3"]
    sides = (printed.CASE_II_3_LINE_ABOVE, case.transform)
    agrees = _same(*(integrals.written_out(side).xreplace(case.condition) for side in sides))
    yield Finding("Suppl. IX", "case II.3 with η1, η3, η5, as on the line above", agrees, *map(maths, sides))


def _compare_plainly(where: str, subject: str, as_printed: sp.Expr, derived: sp.Expr) -> Finding:
    return Finding(where, subject, sp.simplify(as_printed - derived) == 0, maths(as_printed), maths(derived))


def _models() -> Iterator[Finding]:
    sphere = profiles.sphere_closed_form()
    yield _compare_plainly("Suppl. X", "the sphere", printed.sphere_transform(*sphere.free_symbols), sphere)
    for n in range(4):
        yield _compare_plainly(
            "Suppl. X", f"series term {n}", printed.radial_series_term(n), profiles.radial_series()[n]
        )
    z, m, phi_q = sp.symbols("z m phi_q")
    over_sphere = 2 * sp.pi * sp.integrate(z**2, (z, -1, 1))
    yield _compare_plainly("Suppl. X", "∮ cos² γ dΩ", printed.mean_cosine_power(1), over_sphere)
    expanded = sp.expand_trig(sp.cos(m * PHI - m * phi_q))
    yield _compare_plainly("Suppl. XI", "the terms in φ", printed.azimuthal_term(m, PHI, phi_q), expanded)
    odd = [l for l, _ in harmonics.table() if l % 2]
    yield Finding("4.2", "the odd orders of a real density", not odd, "none", f"{odd}, if it is chiral")
    vanishing = [l for (l, index), row in harmonics.table().items() if index == 0 and row[0] == 0]
    yield Finding("Suppl. XII", "the divisor b(l, 0)", not vanishing, "is never 0", f"is 0 for l in {vanishing}")
    counts = {l: len(harmonics.seeds(l)) for l in range(1, 46)}
    first = [l for l, count in counts.items() if count][:5]
    yield Finding("4.2", "the first orders", first == printed.FIRST_ORDERS, str(printed.FIRST_ORDERS), str(first))
    degenerate = [l for l, count in counts.items() if count > 1]
    agrees = degenerate == [l for l, count in counts.items() if count and l >= printed.DEGENERATE_FROM]
    yield Finding(
        "4.2", "the degenerate orders up to 45", agrees, f"all from {printed.DEGENERATE_FROM}", str(degenerate)
    )
    q1, q2, u2, u3, v2, v3 = sp.symbols("q1 q2 u2 u3 v2 v3", real=True)
    entrance = optics.quadric_roots((q1, 0, 0), (1, 0, 0), sp.sqrt(q1**2 - q2))[0]
    yield _compare_plainly("Suppl. XIV", "the entrance of a sphere", printed.sphere_entrance(q1, q2), entrance)
    leaving = optics.quadric_roots((u2, u3, 0), (v2, v3, 0), sp.S.One)[1]
    yield _compare_plainly("Suppl. XIV", "the exit of a cylinder", printed.cylinder_exit(u2, u3, v2, v3), leaving)


def _caps() -> Iterator[Finding]:
    """Count the caps that remain of the solid beyond the radius of the edges' midpoints."""
    a, b, _ = geometry.vertices()[:3]
    middle = scaled(total([a, b]), FIELD(sp.QQ(1, 2)))
    # |r|² is convex, so each piece holds a vertex; and no edge joins two, as its midpoint lies on that sphere.
    beyond = [vertex for vertex in geometry.vertices() if radicals(dot(vertex, vertex) - dot(middle, middle)) > 0]
    subject = "the caps above the radius of the edges' midpoints"
    derived = f"{len(beyond)}, one round each vertex; the integral over the faces still holds"
    yield Finding("4.4.3", subject, len(beyond) == printed.CAPS, str(printed.CAPS), derived)


@cache
def findings() -> list[Finding]:
    """List all comparisons. Printed formulas are read with the derived constants, so a mistake is reported once."""
    return [*_geometry(), *_limits(), *_definitions(), *_integrals(), *_models(), *_caps()]
