import gc
import importlib
import os

import numpy as np
import pytest

# Test workers already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The models are tested on the backend that real work uses. The kernels are tested on each.
os.environ.setdefault("ICO_SCATTER_BACKEND", "numba")
os.environ.setdefault("MPLBACKEND", "Agg")
# SymPy and Numba make many small objects, and at Python's own 700 a tenth of the time goes into looking for garbage.
gc.set_threshold(50_000)


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture(params=["", "_numba"], ids=["numpy", "numba"])
def generated(request):
    """Imports a generated module, or its Numba version."""
    return lambda name: importlib.import_module(f"ico_generated.{name}{request.param}")
