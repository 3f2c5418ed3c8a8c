import dataclasses
import inspect

import h5py
import mrcfile
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import ico_runtime as ico
from helpers import ROOT, VOLUME
from ico_derive import generate
from ico_runtime.files.catalogue import MODELS
from ico_runtime.files.frames import open_frames

ROWS = [(0.01, 5.5, 0.25), (0.02, 2.25, 0.125), (0.035, -0.5, 0.5), (0.05, 1e-3, 0.01)]
SHELL = 'unit = "nm"\n[particle]\nmodel = "Shell"\ninner = 1\nouter = 2\n'


def written(folder, text, name="file.txt", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def table(separator=" ", point=".", end="\n", quote=""):
    return "".join(separator.join(quote + str(v).replace(".", point) + quote for v in row) + end for row in ROWS)


@pytest.mark.filterwarnings("ignore:the column 'temperature'")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        table(),
        table("\t", end="\r\n"),
        table(end="\r"),
        table(", ", end=",\n\n"),
        table(";", ","),
        table("\t", ","),
        table(",", ",", quote='"'),
        table(end="  # a remark\n"),
        table().replace("0.001", "1.0D-03"),
        "".join(reversed(table().splitlines(keepends=True))),
        "Müller's sample 3, 20 °C\nq I err\n" + table() + "End of data\n2026 12\n",
        " A title\n    4    0    0    0    1    4    0\n  0  0  0  0\n 3 (F12.5,2E16.6)\n" + table("   "),
        "4 0 0\n" + table(),
        "# Q dI I\n# 1/A 1/cm 1/cm\n# -- -- --\n" + "".join(f"{q} {e} {i}\n" for q, i, e in ROWS),
        "Q,I,error,remark\n" + table(",", end=",looks fine\n"),
        "q I(q) err temperature\n" + table(end=" 20.5\n"),
        "n;sigma(I);Q (1/A);I (1/cm)\n" + "".join(f"{n};{e};{q};{i}\n" for n, (q, i, e) in enumerate(ROWS)),
    ],
)
def test_curves_as_they_come(tmp_path, text, encoding):
    curve = ico.read_saxs(written(tmp_path, text, encoding=encoding), "1/A")
    np.testing.assert_allclose(np.column_stack([curve.q * 2 * np.pi / 10, curve.intensity, curve.sigma]), ROWS)
    assert curve.resolution is None


@pytest.mark.parametrize(
    ("header", "per_nm"),
    [
        ("# Q (1/A)  I (1/cm)", 10),
        ("q(Å⁻¹),I", 10),
        ("q_A^-1 I", 10),
        ("Q[1/Ang]", 10),
        ("s, nm-1", 1),
        ("q (1/nm)", 1),
    ],
)
def test_the_unit_comes_from_the_header(tmp_path, header, per_nm):
    assert ico.read_saxs(written(tmp_path, f"{header}\n{table()}")).q[0] == pytest.approx(0.01 * per_nm / (2 * np.pi))


@pytest.mark.parametrize(
    "header", ["", "Sample A-1 in 1/2 buffer", "lambda = 0.1 nm, cell 1/A", "q (1/A), was q (1/nm)"]
)
def test_the_unit_is_never_guessed(tmp_path, header):
    with pytest.raises(ValueError, match="file.txt: .*--unit"):
        ico.read_saxs(written(tmp_path, f"{header}\n{table()}"))


def test_errors_and_resolution(tmp_path):
    with pytest.warns(UserWarning, match="dropped 1 of 4 rows with no positive error"):
        assert len(ico.read_saxs(written(tmp_path, table().replace("0.125", "0")), "1/nm").q) == 3
    curve = ico.read_saxs(
        written(tmp_path, "<X> <Y> <dY> <dsigQ> meanQ shadow\n1 4 0 0.1 1 1\n2 3 0 0.2 2 1\n"), "1/nm"
    )
    assert curve.sigma is None
    np.testing.assert_allclose(curve.resolution, curve.q / 10)
    for text, cause in [
        (table().replace("2.25", "2.2O"), "line 2 breaks"),
        (table() + "next\n" + table(), "line 5 breaks"),
        ("0.005 1,234.5 2\n" + table(), "line 1 lacks"),
        ("", "no rows"),
    ]:
        with pytest.raises(ValueError, match=cause):
            ico.read_saxs(written(tmp_path, text), "1/nm")


@pytest.mark.parametrize(("unit", "per_nm"), [("1/A", 10), ("1/nm", 1)])
def test_cansas(tmp_path, unit, per_nm):
    points = "".join(
        f'<Idata><Q unit="{unit}">{q}</Q><I unit="1/cm">{i}</I><Idev unit="1/cm">{e}</Idev>'
        f'<Qdev unit="{unit}">{q / 10}</Qdev></Idata>'
        for q, i, e in ROWS
    )
    xml = f"""<?xml version="1.0"?>
<SASroot version="1.1" xmlns="urn:cansas1d:1.1" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
 xsi:schemaLocation="urn:cansas1d:1.1 http://www.cansas.org/formats/1.1/cansas1d.xsd">
<SASentry><Title>t</Title><Run>1</Run><SASdata>{points}</SASdata><SASsample><ID>s</ID></SASsample><SASinstrument><name>i</name>
<SASsource><radiation>x-ray</radiation></SASsource><SAScollimation/><SASdetector><name>d</name></SASdetector></SASinstrument>
<SASnote/></SASentry></SASroot>"""
    with h5py.File(tmp_path / "curve.h5", "w") as file:
        file.create_group("entry").attrs.update(canSAS_class="SASentry", NX_class="NXentry")
        data = file.create_group("entry/data")
        data.attrs.update(canSAS_class="SASdata", NX_class="NXdata", signal="I", I_axes="Q", Q_indices=0)
        data["Q"], data["I"], data["Idev"], data["Qdev"] = *np.transpose(ROWS), np.array(ROWS)[:, 0] / 10
        data["Q"].attrs.update(units=unit, resolutions="Qdev")
        data["I"].attrs.update(units="1/cm", uncertainties="Idev")
        data["Qdev"].attrs["units"], data["Idev"].attrs["units"] = unit, "1/cm"
    for path in (written(tmp_path, xml, "curve.xml"), written(tmp_path, xml, "curve.dat"), tmp_path / "curve.h5"):
        curve = ico.read_saxs(path)
        np.testing.assert_allclose(
            np.column_stack([curve.q * 2 * np.pi / per_nm, curve.intensity, curve.sigma]), ROWS, rtol=1e-6
        )
        np.testing.assert_allclose(curve.resolution, curve.q / 10, rtol=1e-6)


def test_particle_files_reach_every_model():
    public = {
        name for name in ico.__all__ if inspect.isclass(item := getattr(ico, name)) and issubclass(item, ico.Model)
    }
    assert public - {"Model"} <= set(MODELS)


def test_format_1_in_full(tmp_path, rng, monkeypatch):
    """Every construct of the format. This file must load, unchanged, in every later release."""
    monkeypatch.setenv("ICO_SCATTER_BACKEND", "numpy")
    generate(ROOT / "examples/shapes/cube.toml", tmp_path / "shapes")
    path = written(tmp_path, (ROOT / "tests/data/particle_format_1.toml").read_text(), "every.toml")
    particle, shell = ico.load_particle(path), ico.Shell(7, 9, 2 + 0.5j)
    expected = sum(
        [
            ico.Virus(
                ico.FaceModulation.real(shell, [0, 0.3], [1, 0.2]),
                ico.HermiteGaussian(1, {(0, 0, 2): 3}).translated([0, 0, 1]),
                1,
                0.5,
            ),
            -2
            * ico.Capsid(1, 1, 9, [ico.Point(2), ico.Ellipsoid([1, 1, 2])])
            .resized(1.1)
            .rotated(Rotation.from_euler("z", 30, degrees=True)),
            ico.PolynomialModulation(ico.Icosahedron(3), ico.invariant_polynomial({(0, 1, 0, 0): 0.01})),
            ico.Cluster(
                ico.Polyhedron(tmp_path / "shapes/cube.py", 2),
                [[0, 0, 0], [5, 0, 0]],
                Rotation.from_euler("x", [[0], [45]], degrees=True),
            ),
            ico.Cluster.sharing(ico.Multilayer([1, 2], [1, 3]), "edge", [4]),
            ico.ZernikeCoreShell(2, {(2, 0): 1}, 3, {(6, 6, 0): 1}),
            ico.HarmonicPerturbation([1, 2], {6: [0, 1]}),
        ]
    )
    q = rng.normal(size=(10, 3)) / 10
    np.testing.assert_allclose(particle.model.amplitude(q), expected.amplitude(q), rtol=1e-12)
    assert particle.start == {"outer": 9, "parts.0.genome.shift.2": 1, "parts.0.genome.coefficients.0,0,2": 3}
    assert (particle.bounds["outer"], particle.polydispersity_bounds, particle.distribution) == (
        (8, 12),
        (0, 0.2),
        "schulz",
    )
    values = {"outer": 9.5, "parts.0.genome.shift.2": -1.0, "parts.0.genome.coefficients.0,0,2": 2.0}
    particle.save(tmp_path / "fits/again.toml", values | {"polydispersity": 0.1}, {"outer": 0.25})
    again = ico.load_particle(tmp_path / "fits/again.toml")
    assert (again.model, again.start, again.polydispersity) == (particle.build(**values), values, 0.1)
    assert "# shared by the shell and the capsid" in again.text
    with pytest.raises(ValueError, match="also read"):
        particle.save(path, values)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SHELL.replace('unit = "nm"\n', ""), "unit is missing"),
        (SHELL.replace("nm", "feet"), "unit must be"),
        (SHELL.replace("Shell", "Shel"), "particle: model: .*did you mean 'Shell'"),
        (SHELL.replace("inner", "iner"), "did you mean 'inner'"),
        (SHELL.replace("= 1", "= 3"), "particle: inner .* less than outer"),
        (SHELL.replace("= 1", '= "True"'), "particle.inner: .*not allowed"),
        (SHELL.replace("= 1", "= { value = 1, min = 1.5 }"), "particle.inner: value must be at least 1.5"),
        (SHELL.replace("= 1", "= { value = 1, mx = 1.5 }"), "did you mean 'max'"),
        (SHELL.replace("= 1", "= nan"), "inner must be finite"),
        (SHELL + "[parameters]\nspare = 1", "parameters.spare: nothing"),
        (SHELL + "[solution]\npolydispersity = 2", "solution: polydispersity"),
        ("format = 2\n" + SHELL, "format"),
        (SHELL + "density = " + "[" * 60 + "]" * 60, "nested"),
        (SHELL + "outer = 3", "not valid TOML"),
    ],
)
def test_refused_particle_files(tmp_path, text, cause):
    with pytest.raises(ValueError, match=f"file.txt: .*{cause}"):
        ico.load_particle(written(tmp_path, text))


def test_mrc_axes_voxel_and_origin(tmp_path):
    ico.write_mrc(
        tmp_path / "map.mrc", ico.density_map(ico.Icosahedron(2, 3).translated([1, -2, 0.5]), 41, 0.25), 0.25, "nm"
    )
    assert mrcfile.validate(tmp_path / "map.mrc")
    with mrcfile.open(tmp_path / "map.mrc") as mrc:
        assert mrc.voxel_size.item() == (2.5, 2.5, 2.5)
        centre = np.indices(mrc.data.shape).reshape(3, -1)[::-1] @ mrc.data.ravel() / mrc.data.sum()
        np.testing.assert_allclose(2.5 * centre + mrc.header.origin.item(), [10, -20, 5], rtol=0, atol=1e-3)
        assert mrc.data.sum() * 0.25**3 == pytest.approx(3 * 8 * VOLUME, rel=0.01)
    with pytest.raises(ValueError, match="point"):
        ico.density_map(ico.Shell(1, 2) + ico.Capsid(1, 1, 2), 8, 1)


def test_cxi_geometry_by_the_specification(tmp_path):
    """Without basis vectors, rows run along -y and columns along -x from the corner."""
    with h5py.File(tmp_path / "run.cxi", "w") as file:
        file["entry_1/data_1/data"] = np.full((2, 3, 4), 10)
        file["entry_1/instrument_1/source_1/energy"] = [1.986446e-16] * 2
        detector = file.create_group("entry_1/instrument_1/detector_1")
        detector.update(
            x_pixel_size=1e-3, y_pixel_size=1e-3, corner_position=[2e-3, 1e-3, 0.5], counts_per_joule=5 / 1.986446e-16
        )
        detector["mask"] = np.array([[0, 0x1000, 0x1004, 0x200]] * 3)
    with open_frames(tmp_path / "run.cxi") as frames:
        found = frames.detector(1e-3)
        counts, ignored = frames.read(range(2), (3, 4))
    np.testing.assert_allclose(found.positions()[[0, 2], [0, 3]], [[1.5, 0.5, 500], [-1.5, -1.5, 500]])
    np.testing.assert_allclose([found.wavelength, *counts[1, 0]], [1e-6, 2, 2, 2, 2], rtol=1e-6)
    assert ignored[1, 0].tolist() == [False, False, True, True]


def test_cxi_geometry_is_that_of_the_frames_own_detector(tmp_path):
    with h5py.File(tmp_path / "run.cxi", "w") as file:
        for number, distance in (1, 0.1), (2, 0.5):
            group = file.create_group(f"entry_1/instrument_1/detector_{number}")
            group.update(data=np.ones((3, 4)), x_pixel_size=1e-3, corner_position=[0, 0, distance])
            group["basis_vectors"] = [[0, -1e-3, 0], [1e-3, 0, 0]]
        file["entry_1/data_1/data"] = h5py.SoftLink("/entry_1/instrument_1/detector_2/data")
    with open_frames(tmp_path / "run.cxi") as frames:
        positions = frames.detector(1e-3, wavelength=1e-9, centre=(1, 1)).positions()
    np.testing.assert_allclose(positions[[1, 2], [1, 3]], [[0, 0, 500], [2, -1, 500]], rtol=0, atol=1e-12)


def test_a_named_polydispersity_is_free(tmp_path):
    text = SHELL + '[parameters]\nw = { value = 0.1, min = 0, max = 0.3 }\n[solution]\npolydispersity = "w"\n'
    particle = ico.load_particle(written(tmp_path, text))
    assert (particle.start, particle.polydispersity_bounds) == ({}, (0, 0.3))
    particle.save(tmp_path / "new.toml", {"polydispersity": 0.2})
    assert ico.load_particle(tmp_path / "new.toml").polydispersity == 0.2


def test_the_ewald_sphere():
    detector = ico.Detector((3, 5), 2.0, 4.0, 0.5, centre=(1, 0))
    np.testing.assert_allclose(detector.q()[1, 2], [2**0.5, 0, 2**0.5 - 2])
    np.testing.assert_allclose(np.linalg.norm(detector.q() + [0, 0, 2], axis=-1), 2)
    assert dataclasses.replace(detector, distance=2e9).q()[1, 1, 2] == pytest.approx(-1e-18, rel=1e-9)
    # One face of a cube about the particle.
    face = ico.Detector((400, 400), 0.005, 1, 1)
    assert face.solid_angles().sum() == pytest.approx(4 * np.pi / 6, rel=1e-5)
    assert detector.polarisation_factors("x")[1, 2] == pytest.approx(0.5)
    assert detector.polarisation_factors("none")[1, 2] == pytest.approx(0.75)
