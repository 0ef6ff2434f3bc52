import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.windows

#: It asks the loaded OpenBLAS itself, under whichever name this build exports.
PROBE = """
import ctypes, pathlib, numpy.linalg._umath_linalg as linalg
from rrlbs.core.threads import one_blas_thread
bundled = pathlib.Path(linalg.__file__).parents[2].glob("numpy.libs/*openblas*.dll")
blas = ctypes.CDLL(str(next(bundled, linalg.__file__)))
names = [f"{a}openblas_get_num_threads{b}" for a in ("", "scipy_") for b in ("", "64_")]
for threads in [getattr(blas, name) for name in names if hasattr(blas, name)][:1]:
    print(threads())
    with one_blas_thread():
        with one_blas_thread():
            print(threads())
        print(threads())
    print(threads())
"""


@pytest.mark.parametrize("start", ["", "import sys; sys.modules['threadpoolctl'] = None"])
def test_blas_has_one_thread_during_jobs_and_its_own_number_after(start):
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "2"}
    counts = subprocess.check_output(
        [sys.executable, "-c", start + PROBE], env=environment, text=True
    ).split()
    if counts[:1] != ["2"]:
        pytest.skip("this NumPy does not use OpenBLAS on several cores")
    assert counts == ["2", "1", "1", "2"]
