import multiprocessing
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import ico_runtime as ico
from helpers import ROOT, VOLUME, needs_fork, python


def test_import_is_light():
    code = "import sys, ico_runtime; print({'sympy', 'numba', 'ico_derive', 'matplotlib'} & set(sys.modules))"
    assert python(code).stdout == "set()\n"


def test_numpy_serves_without_numba():
    code = """
import sys, warnings
sys.modules["numba"] = None
warnings.simplefilter("always")
import ico_runtime as ico
ico.form_factor([1, 2, 3], "numba")
print(ico.form_factor([0, 0, 0]))
"""
    result = python(code)
    assert float(result.stdout) == pytest.approx(VOLUME)
    assert result.stderr.count("Numba cannot be imported") == 1


def test_unknown_backend():
    with pytest.raises(ValueError, match="backend must be"):
        ico.form_factor([0, 0, 0], "cuda")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@needs_fork
def test_threads_and_forks_agree(rng):
    q = rng.uniform(-6, 6, (200_000, 3))
    expected = ico.form_factor(q)
    assert (ico.form_factor(q, threads=2) == expected).all()
    with ThreadPoolExecutor(4) as threads:
        assert all((value == expected).all() for value in threads.map(ico.form_factor, [q] * 4))
    with multiprocessing.get_context("fork").Pool(1) as child:
        assert np.array_equal(child.apply_async(ico.form_factor, [q], {"threads": 2}).get(60), expected)


@pytest.mark.slow
def test_compiled_code_is_cached_or_does_without(tmp_path):
    shutil.copy(ROOT / "generated/ico_generated/icosahedron_numba.py", tmp_path / "copied.py")
    (tmp_path / "__pycache__").touch()  # a file in its place blocks the folder, even for root
    code = """
import copied, hashlib, numpy as np
values = copied.form_factor(np.random.default_rng(0).normal(size=(9999, 3)) * [2, 0, 2])
print(copied.form_factor([0, 0, 0]), sum(copied._fill.stats.cache_hits.values()), hashlib.md5(values).hexdigest())
"""
    environment, digests = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}, set()
    shutil.copy(ROOT / "generated/ico_generated/ball_numba.py", tmp_path / "small.py")
    homeless = environment | dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "__pycache__"))
    printed = python("import small; print(small.form_factor([0, 0, 0]))", cwd=tmp_path, env=homeless).stdout
    assert float(printed) == pytest.approx(4 * np.pi / 3)
    environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
    for hits in (0, 1):
        *printed, digest = python(code, cwd=tmp_path, env=environment).stdout.split()
        assert list(map(float, printed)) == pytest.approx([VOLUME, hits])
        digests.add(digest)
    assert len(digests) == 1  # or a run would depend on which of its workers compiled


@pytest.mark.slow
def test_a_small_job_does_not_compile_and_a_command_says_when_it_does(tmp_path):
    shutil.copytree(ROOT / "generated/ico_generated", tmp_path / "ico_generated", ignore=lambda *_: ["__pycache__"])
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("NUMBA", "ICO_"))}
    environment["XDG_CACHE_HOME"] = str(tmp_path)
    code = """
import sys, numpy as np, ico_runtime as ico
from ico_runtime.core.backends import announcing
with announcing(lambda: print("compiling")):
    ico.Shell(82, 95).saxs([0.01, 0.02])
    print("numba" in sys.modules)
    ico.Capsid(7, 8, 95).amplitude(np.ones((%d, 3)))
"""
    assert python(code % 1, cwd=tmp_path, env=environment).stdout == "False\n"
    assert python(code % 500_000, cwd=tmp_path, env=environment).stdout == "False\ncompiling\n"
    assert python(code % 1 + "print('numba' in sys.modules)", cwd=tmp_path, env=environment).stdout == "False\nTrue\n"


SMALL_JOB = """
import sys, ico_runtime as ico
from ico_runtime.core import backends
with backends.announcing(lambda: print("compiling", end=" ")):
    backends.kernel("ball").function("form_factor", 3, %r)([[0.1, 0.2, 0.3]] * 3)
print(backends.kernel("ball").is_cached(), "numba" in sys.modules)
"""


@pytest.mark.slow
def test_only_a_cache_that_numba_would_use_counts(tmp_path):
    shutil.copytree(ROOT / "generated/ico_generated", tmp_path / "ico_generated", ignore=lambda *_: ["__pycache__"])
    numba_version = tmp_path / "ico_generated/ball_numba.py"
    plain = {key: value for key, value in os.environ.items() if not key.startswith(("NUMBA", "ICO_"))}

    def small_job(backend=None, **variables):
        return python(SMALL_JOB % backend, cwd=tmp_path, env=plain | variables).stdout.split()

    assert small_job("numba")[0] == "compiling"
    assert small_job() == ["True", "True"]
    assert small_job(NUMBA_CACHE_DIR=str(tmp_path / "elsewhere")) == ["False", "False"]
    assert small_job(NUMBA_CPU_NAME="generic")[0] == "False"
    later = numba_version.stat().st_mtime + 1000
    os.utime(numba_version, (later, later))  # Numba hashes the source, or in its older releases compares the date
    answer = small_job()[0]
    assert answer == str("compiling" not in small_job("numba"))
    numba_version.write_text(numba_version.read_text(encoding="utf-8") + "# generated again\n", encoding="utf-8")
    assert small_job()[0] == "False"
    os.utime(numba_version, (0, 0))  # as a copy that keeps old dates would
    assert small_job()[0] == "False"


def test_a_small_run_does_not_compile_a_users_new_module(tmp_path, monkeypatch):
    ico.form_factor([0, 0, 1], "numba")  # the built-in solid is cached
    for name in ("box.py", "box_numba.py"):
        shutil.copy(ROOT / "tests/data/format_1" / name, tmp_path)
    monkeypatch.delenv("ICO_SCATTER_BACKEND")
    code = "import ico_runtime as ico; %s; print(ico.core.backends.for_job(1))"
    assert python(code % "pass").stdout == "numba\n"
    assert python(code % "ico.Polyhedron('box.py')", cwd=tmp_path).stdout == "numpy\n"
