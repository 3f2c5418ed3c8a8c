"""Curves in the layouts of the field's programs. Each file is written from known columns, which must come back."""

import warnings

import numpy as np
import pytest

import ico_runtime as ico

Q = np.linspace(0.008, 0.15, 30)
MODEL = 40 * np.exp(-((Q * 25) ** 2)) + 0.3 * np.cos(70 * Q) ** 2 + 0.02
SIGMA = 0.02 * np.sqrt(MODEL)
INTENSITY = MODEL + SIGMA * np.random.default_rng(3).normal(size=Q.size)
SPREAD = np.hypot(0.002, 0.04 * Q)
R = np.linspace(0, 90, 50)


def rows(*columns, gap="  "):
    return "".join(gap.join(f"{value:.8e}" for value in row) + "\n" for row in zip(*columns))


def numbered(text, form):
    return "".join(form.format(number, line) for number, line in enumerate(text.splitlines(keepends=True), 1))


@pytest.fixture
def read(tmp_path):
    def read(text, *unit, **options):
        (tmp_path / "curve.dat").write_text(text, encoding="utf-8")
        return ico.read_saxs(tmp_path / "curve.dat", *unit, **options)

    return read


def check(curve, sigma=SIGMA, spread=None):
    np.testing.assert_allclose(curve.q * 2 * np.pi / 10, Q, rtol=1e-6)
    np.testing.assert_allclose(curve.intensity, INTENSITY, rtol=1e-6)
    assert (curve.sigma is None, curve.resolution is None) == (sigma is None, spread is None)
    if sigma is not None:
        np.testing.assert_allclose(curve.sigma, sigma, rtol=1e-6)
    if spread is not None:
        np.testing.assert_allclose(curve.resolution * 2 * np.pi / 10, spread, rtol=1e-4)


PLAIN, FITTED = rows(Q, INTENSITY, SIGMA), rows(Q, INTENSITY, SIGMA, MODEL)
DISTANCES = rows(R, R * (90 - R), 0 * R + 0.1)
LAYOUTS = {
    "crysol": "cage.pdb  Dro: 0.03  Ra: 1.4  Rg: 43.1  Chi^2: 1.2\n" + FITTED,
    "dammif": " sExp  |  iExp |  Err | iFit(+Const) | Chi^2=   1.05\n" + FITTED,
    "foxs": "# SAXS profile: number of points = 30\n#  q  exp_intensity  model_intensity error\n"
    + rows(Q, INTENSITY, MODEL, SIGMA),
    "foxs without its heading": rows(Q, INTENSITY, MODEL, SIGMA),
    "gnom": "  Alpha  Discrp  Oscill  Stabil\n"
    + rows(*np.ones((4, 40)) * np.arange(1, 41) / 7)
    + "\n      S          J EXP       ERROR       J REG       I REG\n\n"
    + rows(np.arange(45) * 1e-4, np.full(45, 40), gap=" " * 38)
    + rows(Q, INTENSITY, SIGMA, MODEL, MODEL)
    + "\n  Distance distribution function of particle\n\n  R   P(R)   ERROR\n\n"
    + DISTANCES,
    "raw": "### DATA:\n\n   Q    I(Q)    Error\n30\n" + PLAIN + '\n### HEADER:\n\n{\n "x": [\n  0.5,\n  1.5\n ]\n}\n',
    "raw inversion": f"# BIFT\n# R P(R) Error\n{DISTANCES}\n# Q I(Q) Error Fit\n{FITTED}\n# Q_extrap Fit_extrap\n"
    + rows(R / 600, 1 / (1 + R)),
    "two tables as wide": f"# R P(R) Error\n{DISTANCES}# Q I Error\n{PLAIN}",
    "sasbdb": "Sample description: cage\nSample: c= 1.5 mg/ml Code: x\n" + PLAIN + "range-from: 1\nrange-to: 30\n",
    "pandas": ",q,I,sigma\n" + numbered(rows(Q, INTENSITY, SIGMA, gap=","), "{0},{1}"),
    "pandas without names": ",0,1,2\n" + numbered(rows(Q, INTENSITY, SIGMA, gap=","), "{0},{1}"),
    "pandas with a label": "sample,q,I,sd\n" + numbered(rows(Q, INTENSITY, SIGMA, gap=","), "cage,{1}"),
    "R table": '"q" "I" "sd"\n' + numbered(rows(Q, INTENSITY, SIGMA, gap=" "), '"{0}" {1}'),
    "R twice": '"","X","q","I","se"\n' + numbered(rows(Q, INTENSITY, SIGMA, gap=","), '"{0}",{0},{1}'),
    "row numbers": numbered(PLAIN, "{0} {1}"),
    "offset in a spreadsheet": ";Q;I;Error\n" + numbered(rows(Q, INTENSITY, SIGMA, gap=";"), ";{1}").replace(".", ","),
    "sigma at q": "q I(q) σ(q)\n" + PLAIN,
    "percent": "q I error(%)\n" + rows(Q, INTENSITY, 100 * SIGMA / INTENSITY),
    "variance": "q I variance\n" + rows(Q, INTENSITY, SIGMA**2),
    "relative units": "q,I (rel. units),Error (rel. units)\n" + rows(Q, INTENSITY, SIGMA, gap=","),
    "relative throughout": "q,I (relative),sigma (relative)\n" + rows(Q, INTENSITY, SIGMA, gap=","),
    "squared": "q I σ²\n" + rows(Q, INTENSITY, SIGMA**2),
    "ratio in percent": "q\tI(q)\tdI/I (%)\n" + rows(Q, INTENSITY, 100 * SIGMA / INTENSITY, gap="\t"),
    "a plain I comes first": "q I_buffer I err counts\n" + rows(Q, MODEL, INTENSITY, SIGMA, 9 + 0 * Q),
    "settings around it": "Sample: BSA, 1.0, 2.5, 5.0 mg/ml\n" + PLAIN + "Frames, 1, 20\n",
    "settings in cells": "Exposure,10,0.5\n" + rows(Q, INTENSITY, SIGMA, gap=",") + "Mean,12.5,0.4\n",
    "mean q": "Q I dI meanQ\n" + rows(Q, INTENSITY, SIGMA, 1.01 * Q),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_are_read_without_a_warning(read, layout):
    check(read(LAYOUTS[layout], "1/A"))


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("dQ", SPREAD),
        ("sigma(Q)", SPREAD),
        ("dQ(FWHM)", 2.35482 * SPREAD),
        ("dq_hwhm", 1.17741 * SPREAD),
        ("dQ/Q", SPREAD / Q),
        ("dQ/Q(FWHM)", 2.35482 * SPREAD / Q),
        ("dQ(1/nm)", 10 * SPREAD),
    ],
)
def test_a_resolution_in_any_measure(read, name, column):
    check(read(f"# Q(1/A) I dI {name}\n" + rows(Q, INTENSITY, SIGMA, column)), spread=SPREAD)


@pytest.mark.parametrize(
    ("text", "sigma", "cause"),
    [
        (rows(Q, INTENSITY, MODEL), None, "as a model does"),
        (rows(Q, INTENSITY, (INTENSITY - MODEL) / SIGMA), None, "does not look like errors"),
        ("q I dI dQ\n" + rows(Q, INTENSITY, SIGMA, MODEL / 1e4), SIGMA, "follows the intensity"),
        (rows(Q, INTENSITY, SIGMA, MODEL / 1e4), SIGMA, "not taken as the resolution"),
        (rows(Q, INTENSITY, SIGMA, Q), SIGMA, "not taken as the resolution"),
    ],
)
def test_a_column_that_cannot_have_its_job_is_left_with_a_warning(read, text, sigma, cause):
    with pytest.warns(UserWarning, match=f"curve.dat: .*{cause}"):
        check(read(text, "1/A"), sigma)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("# q (NM$^{-1}$) I dI\n", ""),
        ("q_nm^-1 I sigma\n", ""),
        ("q;I;err\n1/nm;a.u.;a.u.\n", ""),
        ('"q..1.nm." "I" "sd"\n', ""),
        ("title\nq (Inverse Nanometres)\nIntensity\n  30\n", ""),
        ("", "angular-unit: nanometer\n"),
        ("", '<fileinfo>\n<column key="X">\n <value key="unit">n_m^-1</value>\n</column>\n'),
    ],
)
def test_the_unit_wherever_it_is_stated(read, before, after):
    check(read(before + rows(10 * Q, INTENSITY, SIGMA) + after))


@pytest.mark.parametrize("unit", ["1/a", "Å⁻¹", "\u212b-1", "A^-1", "1/Angstrom", "1/AA", "inverse ångström", "/A"])
def test_spellings_of_a_unit(read, unit):
    check(read(PLAIN, unit))
    check(read(f"q [{unit}]\tI\tdI\n{PLAIN}"))


def test_particle_files_take_any_letter_case(tmp_path):
    (tmp_path / "a.toml").write_text('unit = "Nanometres"\n[particle]\nmodel = "sphere"\nradius = 2\n')
    particle = ico.load_particle(tmp_path / "a.toml")
    assert (particle.unit, particle.model) == ("nm", ico.Sphere(2))


def test_an_angle_becomes_q(read):
    two_theta = 2 * np.arcsin(Q * 1.54 / (4 * np.pi))
    check(read("# Wavelength: 1.54e-10 m\n# 2th_deg I sigma\n" + rows(np.degrees(two_theta), INTENSITY, SIGMA)))
    check(read("# wavelength = 0.154 nm\n# 2th_rad I sigma\n" + rows(two_theta, INTENSITY, SIGMA)))


@pytest.mark.parametrize(
    "text",
    [
        'Q,I\n0.01,"1,250"\n0.02,"980.5"\n',
        "Q;I\n0,01;1.250\n0,02;980,5\n",
        "Q;I\n0,01;1 250,0\n0,02;980,5\n",
        "Q\tI\n0.01\t1'250\n0.02\t980.5\n",
    ],
)
def test_thousands_follow_the_tables_decimal_mark(read, text):
    assert read(text, "1/A").intensity.tolist() == [1250, 980.5]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2theta I sigma\n" + PLAIN, "scattering angle"),
        ("r_mm I sigma\n" + PLAIN, "is not Q"),
        ("# R P(R) Error\n" + DISTANCES, "is not Q"),
        ("q ln(I)\n" + rows(Q, np.log(INTENSITY)), "is not I"),
        ("q log(Intensity)\n" + rows(Q, np.log(INTENSITY)), "is not I"),
        ("q,mean,std,count\n" + rows(Q, INTENSITY, SIGMA, 9 + 0 * Q, gap=","), "both named as I"),
        ("q I_buffer I_sample\n" + rows(Q, MODEL, INTENSITY), "both named as I"),
        ("q (10^-3 1/A)\tI\n" + rows(Q, INTENSITY, gap="\t"), "power of ten"),
        ("q I*q^2\n" + rows(Q, INTENSITY * Q**2), "is not I"),
        ("q I1 I2\n" + rows(Q, INTENSITY, MODEL), "both named as I"),
        ("q I sigma(q)\n" + rows(Q, INTENSITY, SPREAD), "error of I or the spread of Q"),
        ("I q\n" + PLAIN, "does not match"),
        (rows(INTENSITY, Q), "more like Q"),
        (rows(np.arange(30), INTENSITY), "whole numbers"),
        (rows(Q - 0.08, Q, INTENSITY), "negative"),
        (PLAIN + "\n" + PLAIN, "2 curves"),
        ("1,250;2,500\n1,500;2,250\n", "decimals or thousands"),
        ("0.01;5.5\n0,02;4,5\n", "decimal comma"),
        ("Q,I,err\n0.01,5,1\n0.02,four,1\n0.03,3,1\n", "line 3"),
    ],
)
def test_what_is_ambiguous_is_refused_by_its_cause(read, text, cause):
    with pytest.raises(ValueError, match=f"curve.dat: .*{cause}"):
        read(text, "1/A")


def test_a_curve_that_is_mostly_noise(read, rng):
    noisy, sigma, steps = MODEL + rng.normal(0, 30, Q.size), np.full(Q.size, 30), np.where(Q < 0.07, 0.006, 0.003)
    for fourth in (SPREAD, MODEL):
        with warnings.catch_warnings(action="ignore"):
            assert read(rows(Q, noisy, sigma, fourth), "1/A").sigma.tolist() == sigma.tolist()
    check(read("q I dI dQ\n" + rows(Q, INTENSITY, SIGMA, steps), "1/A"), spread=steps)
    with pytest.raises(ValueError, match="both 1/A and 1/nm"):
        read("# converted from q in 1/nm to 1/A\n" + PLAIN)


def test_the_user_chooses_columns_and_entries(read):
    text = "q I1 I2 e2 w\n" + rows(Q, MODEL, INTENSITY, SIGMA, SPREAD)
    check(read(text, "1/A", columns="q,i2,4"))
    curve = read(text, "1/A", columns=[1, 3, None, "w"])
    check(curve, None, SPREAD)
    assert "I from column 3 ('I2'), resolution from column 5" in curve.source
    for gap in ("\n", "second sample\n"):
        check(read(rows(Q, MODEL, SIGMA) + gap + PLAIN, "1/A", entry=1))
    for columns, cause in [("0,1", "none of the columns"), ("1", "must list"), ("1,1", "two roles")]:
        with pytest.raises(ValueError, match=cause):
            read(text, "1/A", columns=columns)


NAMES = {
    "q": ["q", "Q", "s", "Q (1/A)", "q_A^-1", "sExp", "q[Å⁻¹]"],
    "intensity": ["I", "I(q)", "Intensity", "iExp", "exp_intensity", "I (1/cm)", "counts"],
    "sigma": ["err", "dI", "SD", "sigma", "Error", "σ(I)", "I_err", "std. dev."],
    "spread": ["dQ", "sigmaQ", "resolution", "Qdev"],
    "model": ["fit", "iFit", "model_intensity", "Icalc"],
    "index": ["", "n", "index"],
}
COLUMNS = {"q": Q, "intensity": INTENSITY, "sigma": SIGMA, "spread": SPREAD, "model": MODEL, "index": np.arange(30)}


def random_layout(rng):
    """The text, and which columns it has."""
    is_named = rng.random() < 0.7
    keys = ["q", "intensity", *(key for key in ("sigma", "spread", "model") if rng.random() < 0.6)]
    if is_named:
        keys = list(rng.permutation(keys))
    elif "sigma" not in keys and "spread" in keys:  # by every convention, the third column is the error
        keys.remove("spread")
    if rng.random() < 0.3:
        keys.insert(0, "index")
    gap = rng.choice([" ", "   ", "\t", ",", ";", ", ", " | "])
    point = "," if "," not in gap and rng.random() < 0.3 else "."
    form = rng.choice(["{:.8e}", "{:.10f}", "{:.9g}", "{:.8E}"])
    cells = [[str(v) if key == "index" else form.format(v).replace(".", point) for v in COLUMNS[key]] for key in keys]
    body = [gap.join(row) for row in zip(*cells)][:: rng.choice([1, 1, -1])]
    heading = [rng.choice(["", "# ", "#"]) + gap.join(rng.choice(NAMES[key]) for key in keys)] * is_named
    title = rng.choice(["", "Run 12, sample X", "30 0 0 1", "# T = 20.5 C", "exposure;0,5;s"])
    footer = rng.choice(["", "End", "# 2 of 3", "chi2 1.1"])
    return "\n".join([title, *heading, *body, footer]), keys


def test_random_layouts_give_the_same_curve_or_a_refusal(read, rng):
    refused = 0
    for _ in range(400):
        text, keys = random_layout(rng)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                curve = read(text, "1/A")
        except ValueError:
            refused += 1
            continue
        try:
            check(curve, SIGMA if "sigma" in keys else None, SPREAD if "spread" in keys else None)
        except AssertionError as error:
            error.add_note(text[:400])
            raise
    assert refused < 20
