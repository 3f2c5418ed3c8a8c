"""How long a user waits for a module or a formula."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import ico_derive
from harness import Row, once, uniform_q, within_budget

EXAMPLES = Path(__file__).parents[1] / "examples/shapes"
_AMPLITUDES_A_SECOND = 250_000  # of BornAgain, on the machine where the targets were set in seconds


def generation() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        command = [Path(sys.executable).with_name("ico-derive"), "generate", EXAMPLES / "cube.toml", "--out", folder]
        settings = os.environ | {"XDG_CACHE_HOME": folder}
        first, *later = (once(lambda: subprocess.check_output(command, env=settings)) for _ in range(4))
    yield within_budget("Generating a cube, the first time", first, 3 * _AMPLITUDES_A_SECOND)
    yield within_budget("Generating it again", min(later), 3 * _AMPLITUDES_A_SECOND)


def editing() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        shape, times = Path(folder, "virus.toml"), []
        command = [Path(sys.executable).with_name("ico-derive"), "generate", shape, "--out", folder]
        for radius in range(35, 40):
            shape.write_text((EXAMPLES / shape.name).read_text().replace("value = 35", f"value = {radius}"))
            times.append(once(lambda: subprocess.check_output(command, env=os.environ | {"XDG_CACHE_HOME": folder})))
    yield Row("Generating the virus, the first time", f"{times[0]:.1f} s", min(times) / times[0], "after an edit")
    yield within_budget("Generating it after an edit", min(times[1:]), 4 * _AMPLITUDES_A_SECOND)


def verification() -> Iterator[Row]:
    """Time the verification, as the processor time of all its processes."""

    def processor_seconds(*arguments: object) -> float:
        before = sum(os.times()[2:4])
        subprocess.check_output([Path(sys.executable).with_name("ico-derive"), *arguments])
        return sum(os.times()[2:4]) - before

    with tempfile.TemporaryDirectory() as folder:
        files = [EXAMPLES / "virus.toml", "--out", folder]
        processor_seconds("generate", *files)
        options = ["verify", *files, "--points", "10", "--backend", "numpy"]
        whole = min(processor_seconds(*options) for _ in range(3))
        values = processor_seconds(*options, "--only", "values")
    yield within_budget("Verifying the virus at 10 points", whole, 20 * _AMPLITUDES_A_SECOND)
    yield Row("Verifying only its values", f"{values:.1f} s", whole / values, "all subjects")


def reference_values() -> Iterator[Row]:
    path, points = EXAMPLES / "virus.toml", uniform_q(100) / 100
    first = once(lambda: ico_derive.form_factor(points[0], shape=path))
    each = once(lambda: [ico_derive.form_factor(point, shape=path) for point in points[1:]]) / (len(points) - 1)
    yield Row("A value of the virus to 50 digits", f"{each * 1e3:.0f} ms", first / each, "the call that reads the file")


def areas() -> Iterator[Row]:
    def of_stack(count: int) -> float:
        box = {"symmetry": "D2h", "vertices": [[1, 1, "h/2"]]}
        parts = [box | {"shift": [0, 0, f"{level}*h"], "density": 1 + level % 3} for level in range(count)]
        stack = ico_derive.symbolic({"parameters": {"h": {"value": 1, "min": 0.5, "max": 2}}, "parts": parts})
        return once(lambda: stack.area)

    _, few, many = map(of_stack, (3, 12, 24))
    baseline = f"2.5 times that of 12, which is {few:.1f} s"
    yield Row("The area of 24 stacked boxes", f"{many:.1f} s", 2.5 * few / many, baseline, 1)


def formulas() -> Iterator[Row]:
    def derive_all() -> object:
        solid = ico_derive.symbolic(EXAMPLES / "frustum.toml")
        limits = [solid.form_factor(q) for q in (None, "0, 0, t", "t, 0, 0", "t, t, 0", "0, s, t", "s, s, t")]
        return solid.volume, solid.centroid, solid.gyration_radius, solid.series(4), solid.moment((1, 0, 1)), limits

    yield within_budget("All formulas of a frustum with 3 parameters", once(derive_all), 60 * _AMPLITUDES_A_SECOND)


def the_paper() -> Iterator[Row]:
    def derive_all() -> object:
        paper = ico_derive.derivation(azimuth="omega")
        return [(case.explicit, paper.moment((1, 0, 2), name)) for name, case in paper.cases.items()]

    yield within_budget("The paper's five cases, each with a moment", once(derive_all), 30 * _AMPLITUDES_A_SECOND)


def chain_of_parts() -> Iterator[Row]:
    turn = {"rotation": {"axis": [0, 0, 1], "degrees": 22}, "shift": [0, 0, 1.4]}
    parts = [{"name": "p0", "copy": "tetrahedron", "shift": [3, 0, 0]}]
    parts += [{"name": f"p{number}", "copy": f"p{number - 1}", **turn} for number in range(1, 64)]
    with tempfile.TemporaryDirectory() as folder:
        seconds = once(lambda: ico_derive.generate({"name": "helix", "parts": parts}, folder))
    yield within_budget("Generating a helix of 64 parts", seconds, 60 * _AMPLITUDES_A_SECOND)
