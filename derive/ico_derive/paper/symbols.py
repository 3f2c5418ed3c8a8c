"""The paper's symbols."""

import sympy as sp

from ..ir.routine import reals

Q = reals("qx qy qz")
R = reals("x y z")
RADIUS, THETA, PHI = reals("r theta phi")
P, EPSILON = reals("p epsilon")
OMEGA, THETA_C, ALPHA = sp.symbols("Omega theta_c alpha", positive=True)
C = {n: sp.Symbol(f"c{n}", real=True) for n in range(1, 18)}
ETA = sp.symbols("eta0:8")
LEMMA_SYMBOLS = sp.symbols("a b c omega", nonzero=True)


class E(sp.Function):
    """E(p) = ∫ exp(-2πi p y) dy, over 0 ≤ y ≤ c2. It stays a name until a derivation fills it in."""

    primes = ""
    is_number = False

    def _latex(self, printer: "sp.printing.latex.LatexPrinter", exp: str | None = None) -> str:
        call = rf"E{self.primes}\left({printer._print(self.args[0])}\right)"
        return f"{call}^{{{exp}}}" if exp else call


class dE(E):
    primes = "'"


class d2E(E):
    primes = "''"


E_DERIVATIVES = (E, dE, d2E)
