"""Short forms of nested square roots, for the formula sheets."""

import sympy as sp

_MOST_OPERATIONS = 60  # a longer number would take SymPy minutes, and is printed as it is


def simplified(value: sp.Expr) -> sp.Expr:
    """The shorter of the number itself and its root from its minimal polynomial, if that is quadratic in x or x²."""
    if value.free_symbols or value.is_Rational or not value.is_algebraic or sp.count_ops(value) > _MOST_OPERATIONS:
        return value
    if any(not power.exp.is_Rational or power.exp.q > 2 for power in value.atoms(sp.Pow)) or value.atoms(sp.Function):
        return value
    polynomial = sp.minimal_polynomial(value, polys=True)
    is_biquadratic = polynomial.degree() == 4 and not any(power % 2 for (power,) in polynomial.monoms())
    if polynomial.degree() > 2 and not is_biquadratic:
        return value
    root = min(sp.roots(polynomial), key=lambda root: abs((root - value).n(50)))
    if is_biquadratic:
        root = sp.sign(root) * sp.sqrt(sp.expand(root**2))
    return min((sp.factor_terms(sp.sqrtdenest(root), radical=True, clear=True), value), key=sp.count_ops)
