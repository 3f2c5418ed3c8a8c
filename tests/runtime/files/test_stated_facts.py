"""What a curve's file states is applied, or the file is refused. Each file is written from known columns."""

import itertools
from importlib.resources import files

import h5py
import numpy as np
import pytest
from sasdata.dataloader.loader import Loader

import ico_runtime as ico

BIG_Q = np.linspace(0.1, 2, 12)  # 1/nm
INTENSITY = 5 * np.exp(-(BIG_Q**2)) + 0.1  # 1/cm
SIGMA, SPREAD = INTENSITY / 50, 0.02 + BIG_Q / 40


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(header, *columns, **options):
    np.savetxt("curve.dat", np.column_stack(columns or (BIG_Q, INTENSITY, SIGMA)), header=header, encoding="utf-8")
    return ico.read_saxs("curve.dat", **options)


def check(curve, kept=slice(None), factor=1, spread=None):
    assert 2 * np.pi * curve.q == pytest.approx(BIG_Q[kept])
    assert curve.intensity == pytest.approx(factor * INTENSITY[kept])
    assert curve.sigma == pytest.approx(factor * SIGMA[kept])
    assert curve.resolution is None if spread is None else 2 * np.pi * curve.resolution == pytest.approx(spread[kept])


FORMS_OF_Q = [f"{factor}sin(theta)/lambda" for factor in ("4*3.14159*", "4 x pi x ", "4.pi.", "4⋅π⋅", "4? ", "12.57 ")]
FORMS_OF_Q.append("4 * np.pi * np.sin(theta) / wavelength")


@pytest.mark.parametrize(
    ("header", "divisor"),
    [
        ("s = 2 sin(theta)/lambda\ns (1/nm)  I  error  ds", 2 * np.pi),
        ("S=2*sin(θ)/λ\nS (1/nm)  I  error  ds", 2 * np.pi),
        ("s = (2/lambda) sin theta\ns (1/nm)  I  error  ds", 2 * np.pi),
        ("q = 2 sin(theta/2)/wavelength\nq (1/nm)  I  error  dq", 2 * np.pi),
        ("The axis is 2·sin θ / λ\nx (1/nm)  I  error  dx", 2 * np.pi),
        ("where s = 1/d\ns (1/nm)  I  error  ds", 2 * np.pi),
        ("s = q/(2 pi)\ns (1/nm)  I  error  ds", 2 * np.pi),
        ("s=2sin(theta)/lambda (1/nm)\tI\terror\tds", 2 * np.pi),
        ("q/2pi (1/nm)\tI\terror\tdq", 2 * np.pi),
        ("s = sin(theta)/lambda\ns (1/nm)  I  error  ds", 4 * np.pi),
        ("s = 4 pi sin(theta)/lambda\ns (1/nm)  I  error  ds", 1),
        ("q = (4π/λ) sin(2θ/2)\nq (1/nm)  I  error  dq", 1),
        ("q = 4*pi*sin(theta)/lambda, and s = 2 sin(theta)/lambda\nq (1/nm)  I  error  dq", 1),
        ("q = 4pi sin(theta)/lambda, and s = 2 sin(theta)/lambda\ns (1/nm)  I  error  ds", 2 * np.pi),
        ("s = 2 sin(theta)/wl\ns (1/nm)  I  error  ds", 2 * np.pi),
        *[(f"q = {form}\nq (1/nm)  I  error  dq", 1) for form in FORMS_OF_Q],
        ("Resolution (1/d) limit; lipid 1/D mix; q = 2 pi * 1/d\nx (1/nm)  I  error  dx", 1),
        ("q = 2 pi/d; from runs/1/data using 11/d\nq (1/nm)  I  error  dq", 1),
    ],
)
def test_the_definition_of_the_axis(header, divisor):
    check(table(header, BIG_Q / divisor, INTENSITY, SIGMA, SPREAD / divisor), spread=SPREAD)


@pytest.mark.parametrize(
    "header", ["s = 2 pi sin(theta)/lambda", "s = four pi sin(theta)/lambda", "q = 4 pi sin(theta)/lambda; s = 1/d"]
)
def test_an_unclear_axis(header):
    with pytest.raises(ValueError, match="the axis is unclear"):
        table(header, unit="1/nm")


def test_an_option_does_not_override_a_unit():
    check(table("Q (1/nm)  I  error", unit="nm^-1"))
    check(table("Q (1/m)  I  error", 1e9 * BIG_Q, INTENSITY, SIGMA))
    for stated in ("1/nm", "1/m"):
        with pytest.raises(ValueError, match=f"Q in {stated}, but the unit 1/A"):
            table(f"Q ({stated})  I  error", unit="1/A")
    for name in (xml(), nexus()):
        with pytest.raises(ValueError, match="Q in 1/nm, but the unit 1/A"):
            ico.read_saxs(name, "1/A")


ABSOLUTE = {"1/cm": 1, "cm^-1": 1, "1/m": 100, "m⁻¹": 100, "1/mm": 0.1, "1/m/sr": 100, "1/(m sr)": 100}
ABSOLUTE |= {"cm-1 sr-1": 1, "cm^2/cm^3": 1}
RELATIVE = ["a.u.", "counts", "1/cm/(mg/mL)", "cm^-1 mL/mg", "1/cm per mg/mL", "cm^2/g", "10^-3 1/cm", "arb. units"]


def in_every_format(unit, factor):
    columns = BIG_Q, factor * INTENSITY, factor * SIGMA
    yield table(f"Q (1/nm)\tI ({unit})\terror", *columns)
    yield table(f"Q [1/nm]\tI(Q) [{unit}]\terror", *columns)
    yield table(f"Intensity ({unit})\nQ (1/nm)  I  error", *columns)
    yield ico.read_saxs(xml(I=(columns[1], unit), Idev=(columns[2], unit)))
    yield ico.read_saxs(nexus(I=(columns[1], {"units": unit}), Idev=columns[2]))


@pytest.mark.parametrize("unit", ABSOLUTE)
def test_an_absolute_intensity_is_converted(unit):
    for curve in in_every_format(unit, ABSOLUTE[unit]):
        check(curve)
        assert curve.is_absolute and curve.intensity_unit == "1/cm"


@pytest.mark.parametrize("unit", RELATIVE)
def test_any_other_intensity_is_not_absolute(unit):
    for curve in in_every_format(unit, 1):
        check(curve)
        assert not curve.is_absolute and curve.intensity_unit


def test_units_outside_brackets():
    for header in ("I in 1/m\nQ_nm^-1 I error", "intensity units: m^-1 at 20 C\nQ/nm^-1 I sd", "q_nm-1 I_m-1 err"):
        check(table(header, BIG_Q, 100 * INTENSITY, 100 * SIGMA))
    check(table("Intensity in absolute units (1/m)\nQ (1/nm)  I  error", BIG_Q, 100 * INTENSITY, 100 * SIGMA))
    assert not table("q(1/nm) I/c(1/cm) err").is_absolute
    assert table("Transmitted intensity (counts): 12345\nQ (1/nm)  I  error").intensity_unit == ""
    check(table("Q (1/nm)  I (1/cm)  error (1/m)", BIG_Q, INTENSITY, 100 * SIGMA))
    for header in ("Q (1/nm)  I (sample 2)  error", "Q (1/nm)  counts  error", "I am a title\nQ (1/nm)  I  error"):
        assert table(header).intensity_unit == ""


def test_the_radiation():
    heading = "\nQ (1/nm)  I  error"
    for line, radiation in [("Radiation: neutron", "neutrons"), ("probe = X-ray", "X-rays"), ("sans ligand", "")]:
        assert table(line + heading).radiation == radiation
        assert table(f"{line}\nConcentration measured with UV\nWavelength: 280 nm{heading}").radiation == radiation
    for line in ("Radiation: X-ray (compare with SANS)", "Source: Electron storage ring", "Instrument: P12 SAXS"):
        assert table(line + heading).radiation == "X-rays"
    for line in ("Photon energy: 12.398 keV", "Energy (keV): 12.398", "Wavelength [nm]: 0.1", "X-ray wavelength: 1 A"):
        assert table(f"{line}\nWavelength: 280 nm{heading}").wavelength == pytest.approx(0.1, rel=1e-4)
    for source, radiation in [("Spallation Neutron Source", "neutrons"), ("Free-Electron Laser", "X-rays")]:
        for name in (xml(source), nexus(source=source)):
            assert (ico.read_saxs(name).radiation, ico.read_saxs(name).wavelength) == (radiation, pytest.approx(0.6))


def test_a_slit_is_never_passed_over():
    slit, zeros = 0 * BIG_Q + 0.4, 0 * BIG_Q
    curves = [table(f"Q (1/nm)  I  error  {name}", BIG_Q, INTENSITY, SIGMA, slit) for name in ("dQl", "slit_length")]
    for line in ("slit length: 0.04 1/A", "Slit length [1/A] = 0.04, not desmeared"):
        curves.append(table(f"{line}\nQ (1/nm)  I  error"))
    curves.append(ico.read_saxs(xml(dQl=(slit, "1/nm"))))
    for names in (["dQl", "dQw"], "dQw,dQl", np.array([b"dQw", b"dQl"])):
        curves.append(ico.read_saxs(nexus(Q=(BIG_Q, {"units": "1/nm", "resolutions": names}), dQl=slit, dQw=zeros)))
    lorentzian = {"units": "1/nm", "resolutions": "Qdev", "resolutions_description": "Lorentzian"}
    curves.append(ico.read_saxs(nexus(Q=(BIG_Q, lorentzian), Qdev=slit)))
    for curve in curves:
        check(curve, spread=-slit)
        with pytest.raises(ValueError, match="slit"):
            ico.fit_saxs(ico.Sphere, {"radius": 2}, curve.q, curve.intensity, resolution=curve.resolution)
    for line in ("slit height: 0.5 mm", "slit length: 0.04 1/A, desmeared"):
        check(table(f"{line}\nQ (1/nm)  I  error"))


def xml(source="x-ray", **changes):
    columns = {"Q": (BIG_Q, "1/nm"), "I": (INTENSITY, "1/cm"), "Idev": (SIGMA, "1/cm")} | changes
    cells = [[f'<{name} unit="{unit}">{v}</{name}>' for v in values] for name, (values, unit) in columns.items()]
    points = "".join(f"<Idata>{''.join(row)}</Idata>" for row in zip(*cells))
    beam = f'<SASsource><radiation>{source}</radiation><wavelength unit="A">6</wavelength></SASsource>'
    with open("curve.xml", "w", encoding="utf-8") as file:
        file.write('<?xml version="1.0"?><SASroot xmlns="urn:cansas1d:1.1"><SASentry>')
        file.write(f"<SASdata>{points}</SASdata><SASinstrument>{beam}</SASinstrument></SASentry></SASroot>")
    return "curve.xml"


def test_a_missing_value_in_xml_is_no_zero():
    for name, values, unit in [("I", INTENSITY, "1/cm"), ("Q", BIG_Q, "1/nm"), ("Qdev", SPREAD, "1/nm")]:
        for gap in ("NaN", ""):
            with pytest.warns(ico.InputWarning, match="dropped 1 of 12"):
                curve = ico.read_saxs(xml(**{"Qdev": (SPREAD / 10, "1/A"), name: ([gap, *values[1:]], unit)}))
            check(curve, slice(1, None), spread=SPREAD)
    with pytest.raises(ValueError, match="curve.xml: I holds 'many'"):
        ico.read_saxs(xml(I=(["many"] * 12, "1/cm")))


def nexus(of_group=(), source="x-ray", **changes):
    """Each dataset is its values, or those with its attributes."""
    datasets = {"Q": (BIG_Q, {"units": "1/nm"}), "I": (INTENSITY, {"uncertainties": "Idev"}), "Idev": SIGMA} | changes
    with h5py.File("curve.h5", "w") as file:
        file.create_group("entry").attrs["canSAS_class"] = "SASentry"
        data, beam = file.create_group("entry/data"), file.create_group("entry/instrument/source")
        data.attrs.update({"canSAS_class": "SASdata", "signal": "I", "I_axes": "Q", **dict(of_group)})
        beam.attrs["NX_class"], beam["radiation"], beam["incident_wavelength"] = "NXsource", source, 6
        beam["incident_wavelength"].attrs["units"] = "angstrom"
        for name, entry in datasets.items():
            data[name], attributes = entry if isinstance(entry, tuple) else (entry, {})
            data[name].attrs.update(attributes)
        for group in (file, data):
            group["raw"] = h5py.ExternalLink("absent.h5", "/raw")
    return "curve.h5"


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_each_curve_of_a_series(order, rng):
    """One axis is as long as that of Q. The mask and the factor change along the series."""
    sizes, scales, mask = rng.uniform(1, 2, (12, 2, 1)), rng.uniform(1, 2, 12), rng.random((12, 2, 12)) < 0.3
    names = [("Time", "Pressure", "Q")[axis] for axis in order]
    path = nexus(
        {"I_axes": ",".join(names), "Q_indices": names.index("Q"), "scale_indices": names.index("Time"), "mask": "bad"},
        I=((sizes * INTENSITY).transpose(order), {"scaling_factor": "scale"}),
        Idev=(sizes * SIGMA).transpose(order),
        Qdev=SPREAD,
        bad=mask.transpose(order),
        scale=scales,
    )
    for entry in (0, 7, 23):
        is_time_first = names.index("Time") < names.index("Pressure")
        time, pressure = divmod(entry, 2) if is_time_first else divmod(entry, 12)[::-1]
        check(ico.read_saxs(path, entry=entry), ~mask[time, pressure], sizes[time, pressure] * scales[time], SPREAD)
    with pytest.raises(ValueError, match="holds 24 curves"):
        ico.read_saxs(path)


def test_what_nxcansas_names():
    for factor in (2.5, "2.5"):
        check(ico.read_saxs(nexus(I=(INTENSITY, {"scaling_factor": factor}))), factor=2.5)
    check(ico.read_saxs(nexus(Q=(BIG_Q, {"units": "1/nm", "uncertainties": "dev"}), dev=SPREAD)))
    named = {"units": "1/nm", "uncertainties": "dev", "resolutions": "width"}
    check(ico.read_saxs(nexus(Q=(BIG_Q, named), dev=SIGMA, width=(SPREAD / 10, {"units": "1/A"}))), spread=SPREAD)
    for changes, cause in [
        ({"Q": (BIG_Q, named)}, "lacks 'width', which is the resolution"),
        ({"I": (INTENSITY, {"scaling_factor": "scale"})}, "lacks 'scale'"),
        ({"Q": (BIG_Q, {"units": "deg"})}, "not one over a length"),
        ({"Q": BIG_Q}, "does not state the unit"),
        ({"Idev": SIGMA[:5]}, "has the shape"),
        ({"Mask": BIG_Q > 0}, "hides every point"),
        ({"of_group": {"I_axes": "Q,Q"}, "I": np.outer(BIG_Q, BIG_Q)}, "no one-dimensional"),
    ]:
        with pytest.raises(ValueError, match=f"curve.h5: .*{cause}"):
            ico.read_saxs(nexus(**changes))


@pytest.mark.parametrize("name", ["Ludox_silica.xml", "33837rear_1D_1.75_16.5_NXcanSAS.h5", "Lew_Sa3_DSM_QinA.h5"])
def test_measured_files_agree_with_sasdata(name):
    path = str(files("sasdata") / "example_data/1d_data" / name)
    ours, (theirs,) = ico.read_saxs(path), Loader().load(path)
    assert np.array([ours.q * np.pi / 5, ours.intensity, ours.sigma]) == pytest.approx(
        np.array([theirs.x, theirs.y, theirs.dy]), rel=1e-6
    )
