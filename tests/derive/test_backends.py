"""The intermediate form and its printers, on random routines. Expected values come from SymPy's own formula."""

import ctypes

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

from helpers import load, python
from ico_derive.backends import BACKENDS
from ico_derive.emit import included
from ico_derive.emit.render import render
from ico_derive.ir import complexes
from ico_derive.ir.autodiff import with_derivatives
from ico_derive.ir.kernel import AddOrDefer, Choose, Guard, KernelBuilder, Record, Table, as_kernel
from ico_derive.ir.program import Entry, Program
from ico_derive.ir.routine import Builder, nested, reals
from ico_derive.ir.unrolling import unrolled
from ico_derive.kernels import simplex, triangle, waves
from ico_derive.verification.compiled import compiled_library
from ico_derive.verification.runners import interpreted

X, Y, Z, W = reals("x y z w")
CONSTANTS = [0, 1, -1, 3, 2**40, sp.Rational(-2, 7), sp.Float(0.3), sp.pi, -sp.sqrt(2), 1 - sp.sqrt(5), sp.cos(1)]
RECORD = Record("sites", "", (Table("count", "", is_integer=True), Table("weights", "", 1)))
TABLES = {"count": 3, "weights": [0.0, 0.75, -1.0]}  # unrolled, 0 and -1 make whole terms constant
SMOOTH = [
    lambda a, b, k: a + k * b,
    lambda a, b, k: a - b - k,
    lambda a, b, k: -k * a * b,
    lambda a, b, k: a / (1 + b**2),
    lambda a, b, k: -k / (2 + a**2) ** 2,
    lambda a, b, k: (a - b) ** 3,
    lambda a, b, k: sp.sqrt(1 + a**2) / (3 + b**2) ** sp.Rational(3, 2),
    lambda a, b, k: 1 + a * (2 + a * (sp.pi - a * (sp.S.Half + a))),
    lambda a, b, k: sp.atan(a) * sp.exp(-(b**2)),
    lambda a, b, k: waves.sin_turns(-a) * waves.cos_turns(b),
    lambda a, b, k: sp.pi * a * waves.sin_turns(k) - waves.cos_turns(k) / sp.pi,
    lambda a, b, k: waves.sinc_turns(a) + b * waves.sinc_turns(k),
]
KINKED = [
    lambda a, b, k: abs(a - k) - b,
    lambda a, b, k: waves.maximum(a, b) * waves.minimum(a, k),
    lambda a, b, k: sp.Piecewise((a, (a < b) & (b <= sp.Rational(1, 3))), (k - b, True)),
]


def random_routine(seed, operations=(*SMOOTH, *KINKED), arguments=(X, Y, Z, W)):
    """Each step combines two earlier values and a constant, and is then squashed so that rounding cannot grow."""
    rng, steps, values = np.random.default_rng(seed), Builder(), list(arguments)
    for number in range(5):
        operation, constant = (choices[rng.integers(len(choices))] for choices in (operations, CONSTANTS))
        a, b = (values[index] for index in rng.integers(len(values), size=2))
        raw = steps.let(f"raw_{number}", operation(a, b, sp.S(constant)))
        values.append(steps.let(f"step_{number}", raw / (1 + raw**2)))
    return steps.routine(f"_random_{seed}", "Random.", arguments, sum(values[len(arguments) :]))


def precise(routine):
    """The routine as a function in mpmath, step by step, with the exact waves for the generated ones."""
    functions = {
        "_wrap": lambda t: t - mp.nint(t),
        "minimum": min,
        "maximum": max,
        "_sinc_turns": lambda t: mp.sincpi(2 * t),
    }
    functions |= {"_sin_turns": lambda t: mp.sinpi(2 * t), "_cos_turns": lambda t: mp.cospi(2 * t)}
    functions |= {"_sinc_derivative": lambda t: mp.diff(functions["_sinc_turns"], t)}
    steps = lambda results: (routine.steps, results)  # noqa: E731
    function = sp.lambdify(routine.arguments, list(routine.results), [functions, "mpmath"], cse=steps)

    def evaluate(*arguments):
        with mp.workdps(40):
            return [complex(value).real for value in function(*map(mp.mpf, arguments))]

    return evaluate


def summing_kernel(routines):
    """One output for each routine: its sum over a table."""
    steps = KernelBuilder(RECORD)
    sums = steps.zeros(f"sum_{number}" for number in range(len(routines)))
    with steps.loop("site", 0, steps.read("count", "count")) as site:
        weight = steps.read("weight", "weights", site)
        terms = [steps.apply([f"term{own.name}"], own, X, Y, Z, weight)[0] for own in routines]
        steps.add(sums, terms)
    return steps.kernel("_sums", "Sums.", (X, Y, Z), sums)


def choosing_kernel(first, second, fallback):
    """`first` where x < y, else `second`; plus a sum whose terms come from `fallback` where z·weight is large."""
    steps = KernelBuilder(RECORD)
    forms = (as_kernel(first, ["chosen_value"]), as_kernel(second, ["chosen_value"]))
    steps.body.append(Choose(X < Y, forms, (X, Y, Z), reals("chosen_value")))
    totals = steps.zeros(["total"])
    with steps.loop("site", 0, steps.read("count", "count")) as site:
        product = steps.let("product", Z * steps.read("weight", "weights", site))
        term = steps.apply(["term"], first, X, Y, product)
        steps.body.append(
            AddOrDefer(Guard(product < 0.5), term, as_kernel(fallback, ["late"]), (X, Y, product), totals)
        )
    return steps.kernel("_choices", "Choices.", (X, Y, Z), (*reals("chosen_value"), *totals))


def python_source(backend, program):
    head = ["import operator", "from collections.abc import *", "from typing import *", "ArrayLike = _Values = Any"]
    head += [f"import {library}" for library in backend.libraries] + [f"_CHUNK = {backend.chunk}"]
    tables = [backend.record(RECORD), backend.tables("SITES", RECORD, TABLES)]
    return "\n".join([*head, *tables, render("program.py", backend=backend, program=program)])


def run_python(name, program, q, folder):
    source = python_source(BACKENDS[name.removesuffix(" uncompiled")], program)
    (folder / "random_routines.py").write_text(source, encoding="utf-8")
    module = interpreted(source, "random_routines") if "uncompiled" in name else load(folder / "random_routines.py")
    results = [np.empty((len(q), len(entry.kernel.outputs))) for entry in program.entries]
    for entry, out in zip(program.entries, results):
        getattr(module, entry.name)(q, out, *([module.SITES] if entry.kernel.record else []))
    return np.hstack(results)


def run_jax(name, program, q, folder):
    calls = [f"{own.name}(q{', _in_jax(SITES, float)' * bool(own.kernel.record)})" for own in program.entries]
    start = "import jax; jax.config.update('jax_enable_x64', True)\n"
    end = f"\nq = jnp.asarray(np.load('q.npy'))\nnp.save('out.npy', np.hstack([{', '.join(calls)}]))"
    (folder / "script.py").write_text(start + python_source(BACKENDS[name], program) + end, encoding="utf-8")
    np.save(folder / "q.npy", q)
    python("import script", cwd=folder)
    return np.load(folder / "out.npy")


def run_c(name, program, q, folder):
    backend, calls, start = BACKENDS[name], [], 0
    width = sum(len(entry.kernel.outputs) for entry in program.entries)
    for entry in program.entries:
        columns = ", ".join(f"out + {start + k}" for k in range(len(entry.kernel.outputs)))
        tables = ", &SITES" if entry.kernel.record else ""
        calls.append(f"ico{entry.name}({len(q)}, q, (double *const[]){{{columns}}}, {width}{tables});")
        start += len(entry.kernel.outputs)
    pieces = [
        "#include <math.h>\n#include <stddef.h>\n#include <stdlib.h>",
        included.source("support.c"),
        backend.record(RECORD),
    ]
    pieces += [backend.tables("SITES", RECORD, TABLES), *map(backend.routine, program.routines)]
    pieces += [*map(backend.kernel, program.kernels), *map(backend.entry, program.entries)]
    pieces.append(f"void run(const double *q, double *out) {{ {' '.join(calls)} }}")
    (folder / "routines.c").write_text("\n".join(pieces), encoding="utf-8")
    out = np.empty((len(q), width))
    library = compiled_library(folder / "routines.c", ["-std=c99", "-O1"])
    library.functions.run(*(ctypes.c_void_p(array.ctypes.data) for array in (q, out)))
    return out


@pytest.fixture(scope="module")
def trial():
    """A program, points, and what each of its outputs must be there."""
    q = np.random.default_rng(0).uniform(-2, 2, (24, 3))
    q[:4] *= [[0, 1, 1], [1, 0, 0], [0, 0, 0], [1e-9, 1e-9, 1]]
    routines = [random_routine(seed) for seed in range(24)]
    forms = [random_routine(seed, arguments=(X, Y, Z)) for seed in range(100, 103)]
    sums = summing_kernel(routines)
    entries = [
        Entry("_plain", sums),
        Entry("_unrolled", unrolled(sums, TABLES)),
        Entry("_forms", choosing_kernel(*forms)),
    ]
    functions, (first, second, fallback) = map(precise, routines), map(precise, forms)
    summed = np.array([[sum(f(*point, w)[0] for w in TABLES["weights"]) for point in q] for f in functions]).T
    chosen = [(first if x < y else second)(x, y, z)[0] for x, y, z in q]
    totals = [sum((first if z * w < 0.5 else fallback)(x, y, z * w)[0] for w in TABLES["weights"]) for x, y, z in q]
    is_unsafe = np.zeros(len(q))
    return Program(entries, waves.wave_routines()), q, np.column_stack([summed, summed, is_unsafe, chosen, totals])


@pytest.mark.parametrize(
    ("name", "run"),
    [
        ("numpy", run_python),
        ("numba uncompiled", run_python),
        pytest.param("numba", run_python, marks=pytest.mark.slow),
        ("c", run_c),
        pytest.param("jax", run_jax, marks=pytest.mark.slow),
    ],
)
def test_random_routines_give_sympys_values(trial, tmp_path, name, run):
    program, q, expected = trial
    assert run(name, program, q, tmp_path) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_automatic_derivatives_are_right(seed, rng):
    routine, point = random_routine(seed, SMOOTH), rng.uniform(-1, 1, 4)
    plain, step = precise(routine), 2.0**-20
    differences = [(plain(*point + step * axis)[0] - plain(*point - step * axis)[0]) / (2 * step) for axis in np.eye(4)]
    found = precise(with_derivatives(routine, (X, Y, Z, W)))(*point)
    assert found == pytest.approx([*plain(*point), *differences], abs=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_nested_and_complex_forms_keep_a_polynomial(seed):
    rng = np.random.default_rng(seed)
    polynomial = sum(int(rng.integers(-9, 9)) * X**m * Y**n for m, n in rng.integers(4, size=(6, 2)))
    assert sp.expand(nested(sp.S(polynomial), (X, Y)) - polynomial) == 0
    steps = Builder()
    routine = steps.routine("_complex", "", (X, Y), steps.let("value", polynomial) * complexes.conjugate(X))
    x, y = rng.normal(size=2) + 1j * rng.normal(size=2)
    expected = complex(sp.S(polynomial).subs({X: x, Y: y})) * x.conjugate()
    assert complex(*precise(complexes.lowered_to_real(routine))(x.real, x.imag, y.real, y.imag)) == pytest.approx(
        expected
    )


@pytest.mark.parametrize("form", [triangle.from_corners, triangle.from_edges])
def test_each_form_of_a_triangle_is_the_integral(form, rng):
    a, b, c = rng.uniform(-1, 1, 3)
    s, ds = np.polynomial.legendre.leggauss(30)
    s, ds = (s + 1) / 2, ds / 2
    mean = 2 * (s * ds) @ np.exp(-2j * np.pi * (a + s[:, None] * (b - a + s * (c - b)))) @ ds
    assert complex(simplex.simplex_mean([sp.Float(own) for own in (a, b, c)])) == pytest.approx(mean, abs=1e-12)
    real, imaginary, *_ = precise(form(2))(1.0, a, b, c)
    assert complex(real, imaginary) * complex(triangle.corner_scale()) == pytest.approx(1j * mean, abs=1e-12)
