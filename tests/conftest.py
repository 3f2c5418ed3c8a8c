import importlib
import os

import numpy as np
import pytest

# Test workers already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The models are tested on the backend that real work uses. The kernels are tested on each.
os.environ.setdefault("ICO_SCATTER_BACKEND", "numba")
os.environ.setdefault("MPLBACKEND", "Agg")

# These take long, and seldom break. Only `make test` leaves them out.
SLOW = (
    "test_jax.py::test_verify",
    "test_a_small_job_does_not_compile_and_a_command_says_when_it_does",
    "test_compiled_code_is_cached_or_does_without",
    "test_a_doubtful_run_gets_a_warning_and_no_picture[cube]",
    "test_signs_that_need_the_odd_orders_get_a_warning",
    "test_a_parameter_is_fitted_to_curves_and_frames",
    "test_verify_samples_the_ends_and_catches_a_fault_there",
    "test_verify_sees_a_wrong_density",
    "test_an_interrupted_run_resumes[SIGKILL]",
    "test_a_shared_parameter_resumes",
    "test_a_wrong_hull_is_caught",
    "test_planted_faults_are_caught[c-(_",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if any(name in item.nodeid for name in SLOW):
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture(params=["", "_numba"], ids=["numpy", "numba"])
def generated(request):
    """Imports a generated module, or its twin."""
    return lambda name: importlib.import_module(f"ico_generated.{name}{request.param}")
