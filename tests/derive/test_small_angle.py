"""The area, Porod's constant, and the series that give Guinier's law."""

import numpy as np
import pytest
import sympy as sp
from click.testing import CliRunner
from scipy.spatial import ConvexHull

import boxes
import solids
from helpers import ROOT, gauss
from ico_derive import InputError, load_shape, symbolic
from ico_derive.cli import main

EXAMPLES = ROOT / "examples/shapes"
K, T = sp.symbols("k t", real=True)


def at_defaults(solid, formula, **more):
    return formula.subs({solid.parameters[name]: value for name, value in (solid.defaults | more).items()})


def box(size=(1, 1, 1), shift=(0, 0, 0), density=1):
    return {"symmetry": "D2h", "vertices": [[sp.S(side) / 2 for side in size]], "shift": shift, "density": density}


def weighted_area(solid):
    """Σ Δρ²·area."""
    return sp.simplify(8 * sp.pi**3 * solid.porod_constant)


@pytest.mark.filterwarnings("ignore:.*the convex hull drops")
@pytest.mark.parametrize("seed", range(12))
def test_the_area_of_random_solids(seed, tmp_path):
    text = solids.random_shape_text(seed, most_vertices=16).partition('\n[[parts]]\nname = "part 1"')[0]
    (tmp_path / "shape.toml").write_text(text)
    shape = load_shape(tmp_path / "shape.toml")
    solid = symbolic(shape)
    for stretch in [0.5, 1.7] if shape.parameters else [None]:
        values = {"stretch": stretch} if stretch else {}
        points = np.array(shape.parts[0].placed.at(list(values.values())).points(), float)
        assert float(at_defaults(solid, solid.area, **values)) == pytest.approx(ConvexHull(points).area, rel=1e-12)


@pytest.mark.parametrize("name", ["frustum", "fcc_wulff", "bcc_wulff", "prolate_capsid", "pentagonal_rod"])
def test_the_area_over_a_whole_range(name):
    shape = load_shape(EXAMPLES / f"{name}.toml")
    solid, (part,) = symbolic(shape), shape.parts
    for share in (0.01, 0.5, 0.99):
        values = {}
        for own in shape.parameters:
            values[own.name] = float((own.low + share * (own.high - own.low)).subs(values))
        hull = ConvexHull(np.array(part.placed.at(list(values.values())).points(), float))
        assert float(at_defaults(solid, solid.area, **values)) == pytest.approx(hull.area, rel=1e-10)


@pytest.mark.parametrize(
    ("parts", "area", "weighted"),
    [
        ([box(), box(shift=(1, 0, 0))], 10, 10),  # the face between them is none
        ([box(), box(shift=(1, 0, 0), density=3)], 11, 5 + 45 + 4),
        ([box((2, 2, 2)), box(density=-0.5)], 30, 24 + 1.5),  # a core
        ([box((2, 2, 2)), box(shift=(0, 0, 1.5))], 28, 28),  # a small box on a large one
        ([box((2, 2, 2)), box(shift=(0, 0, 0.5), density=-1)], 28, 28),  # a pit
        ([box((2, 2, 2)), box(shift=(0, 0, 0.5), density=2)], 29, 23 + 9 + 20),
        ([box(), box(shift=(0.5, 0.25, 0.125))], 12, 12),  # they pass through each other
        ([box(), box(density=-1)], 0, 0),
    ],
)
def test_the_contrast_across_each_face_counts(parts, area, weighted):
    solid = symbolic({"parts": parts})
    assert (solid.area, float(weighted_area(solid))) == (area, weighted)


def test_porods_law_holds_far_out():
    """For two boxes that share a face, by averaging their sincs over directions and over some fringes."""
    solid = symbolic({"parts": [box(), box(shift=(0, 0, 1), density=3)]})
    (z, dz), (phi, dphi), k = gauss(500), gauss(400, 0, np.pi / 2), np.linspace(30, 40, 61)[:, None, None]
    x, y = (k * np.sqrt(1 - z * z)[:, None] * part(phi) for part in (np.cos, np.sin))
    along = np.sinc(k * z[:, None]) ** 2 * (10 + 6 * np.cos(2 * np.pi * k * z[:, None]))
    means = dz @ (k**4 * np.sinc(x) ** 2 * np.sinc(y) ** 2 * along) @ dphi * 2 / np.pi
    assert np.average(means, weights=np.hanning(61)) == pytest.approx(float(solid.porod_constant), rel=1e-3)


def test_what_cannot_be_given_is_refused_by_its_cause():
    with pytest.raises(InputError, match="'part_1' and 'part_2' overlap in part"):
        symbolic({"parts": [box(), box(shift=(0.5, 0, 1))]}).area  # noqa: B018
    parameters = {"slide": {"value": 0, "min": 0, "max": 9}}
    sliding = {"parameters": parameters, "parts": [box((4, 4, 1)), box(shift=("slide", 0, 1))]}
    with pytest.raises(InputError, match="overlap in part|changes with the parameters"):
        symbolic(sliding).porod_constant  # noqa: B018
    assert symbolic(sliding, {"slide": 1}).area == 52
    with pytest.warns(UserWarning, match="does not hold at the defaults"):
        assert (
            symbolic({"parameters": parameters, "parts": [box((4, 4, 1)), box(shift=(0, 0, "1 + slide"))]}).area == 54
        )
    with pytest.raises(InputError, match="a modulation varies"):
        symbolic(EXAMPLES / "cube.toml").modulated("soft_edges").area  # noqa: B018


def test_a_twinned_crystal_has_only_its_outer_surface():
    marks = symbolic(EXAMPLES / "marks_decahedron.toml")
    slope = np.tan(np.pi / 5)
    ring = [[np.cos(angle), np.sin(angle), 0] for angle in 2 * np.pi * np.arange(5) / 5] / np.cos(np.pi / 5)
    uncut = ConvexHull([*ring, [0, 0, slope], [0, 0, -slope]])
    assert float(at_defaults(marks, marks.area, cut=0, notch=0)) == pytest.approx(uncut.area, rel=1e-12)


@pytest.fixture(scope="module")
def three_boxes(tmp_path_factory):
    path = tmp_path_factory.mktemp("small_angle") / "boxes.toml"
    path.write_text(boxes.SHAPE_FILE + 'graded = "1 + z - x^2/4"\nwavy = "2 + sin(k*z + 1)"\n')
    return symbolic(path, {"length": 3, "inner": 0.5})


MODULATIONS = boxes.MODULATIONS | {
    None: lambda x, y, z, k: 1 + 0 * x,
    "graded": lambda x, y, z, k: 1 + z - x**2 / 4,
    "wavy": lambda x, y, z, k: 2 + np.sin(k * z + 1),
}


def weighted_nodes(name):
    nodes, weights = boxes.rule(order=10)
    return nodes, weights * MODULATIONS[name](*nodes.T, boxes.DEFAULTS["k"])


@pytest.mark.parametrize("name", [None, "graded"])
def test_the_mean_intensity_is_debyes_series(three_boxes, name):
    nodes, weights = weighted_nodes(name)
    squares = ((nodes[:, None] - nodes) ** 2).sum(axis=2)
    expected = [
        (-4 * np.pi**2) ** n * (weights @ squares**n @ weights) / float(sp.factorial(2 * n + 1)) for n in range(3)
    ]
    series = at_defaults(three_boxes, three_boxes.mean_intensity_series(5, T, name))
    assert [float(own) for own in sp.Poly(series.n(30), T).all_coeffs()[::-2]] == pytest.approx(expected, rel=1e-11)
    assert three_boxes.mean_intensity_series(2).has(sp.Symbol("k0", real=True))  # k is a parameter here
    with pytest.raises(InputError, match="not named like a parameter"):
        three_boxes.mean_intensity_series(2, K)


@pytest.mark.parametrize("name", ["graded", "decay", pytest.param("wavy", marks=pytest.mark.slow)])
def test_a_modulated_particle_has_a_guinier_law(three_boxes, name):
    (nodes, weights), solid = weighted_nodes(name), three_boxes.modulated(name)
    centroid = weights @ nodes / weights.sum()
    mean_square = weights @ ((nodes - centroid) ** 2).sum(axis=1) / weights.sum()
    assert not solid.gyration_radius.has(sp.I)
    assert float(at_defaults(solid, solid.gyration_radius).n(30)) == pytest.approx(mean_square**0.5, rel=1e-11)
    on_line = at_defaults(solid, three_boxes.series(2, (0, T, 2 * T), name)).subs(T, sp.Rational(1, 10))
    phases = -2j * np.pi * nodes @ [0, 0.1, 0.2]
    assert complex(on_line.n(30)) == pytest.approx(weights @ (1 + phases + phases**2 / 2), rel=1e-11)


@pytest.mark.parametrize("line", ["0, 0, t + 1", "t, t^2, 0", "0, 0, 1"])
def test_a_series_needs_a_line_through_the_origin(line):
    with pytest.raises(InputError, match="through the origin"):
        symbolic().series(2, line)


@pytest.mark.parametrize(
    ("options", "printed"),
    [
        ("--of area", "6"),
        ("--of porod-constant", "3/(4*pi**3)"),
        ("--of mean-intensity --series 2", "1 - pi**2*k**2/3"),
        ("--of gyration-radius --modulation soft_edges", "sqrt(15)/10"),  # the mean of x² is 1/20
        ("--of area --at 0,0,t", "Error: --of area does not go with --at. See --help."),
    ],
)
def test_the_command(options, printed):
    assert (
        CliRunner().invoke(main, ["formula", str(EXAMPLES / "cube.toml"), *options.split()]).output.strip() == printed
    )
