import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import rrlbs
from rrlbs.core.monitor import no_progress
from rrlbs.core.notices import Cancelled
from rrlbs.core.threads import MAX_THREADS, concurrently, in_threads, thread_limit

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


def threads_used():
    return set(in_threads(lambda _: threading.get_ident(), range(20)))


@pytest.mark.parametrize("workers", [1, 2, 16])
def test_answers_come_in_order(workers):
    with thread_limit(workers):
        assert list(in_threads(str, range(20))) == [str(number) for number in range(20)]


def test_one_worker_means_the_calling_thread_until_the_block_ends():
    with thread_limit(1):
        assert threads_used() == {threading.get_ident()}
    assert threading.get_ident() not in threads_used()


def test_nested_calls_start_no_further_threads():
    def inner(_):
        return threads_used() == {threading.get_ident()}

    with thread_limit(16):
        assert all(in_threads(inner, range(6)))
        assert len(threads_used()) <= MAX_THREADS


def test_two_jobs_at_once_each_keep_their_own_limit():
    both_inside = threading.Barrier(2)

    def runs_inline(workers):
        with thread_limit(workers):
            both_inside.wait()
            used = threads_used()
            both_inside.wait()
        return used == {threading.get_ident()}

    with ThreadPoolExecutor(2) as jobs:
        assert list(jobs.map(runs_inline, [1, 2])) == [True, False]


@pytest.mark.parametrize("workers", [1, 2])
def test_two_steps_use_one_thread_each_and_report_progress_on_the_callers(workers):
    here, reporting = {threading.get_ident()}, set()

    def step(progress):
        progress(0.5)
        return threads_used()

    with thread_limit(workers):
        first, second = concurrently(step, step, lambda _: reporting.add(threading.get_ident()))
        assert (threads_used() == here) == (workers == 1)
    assert first == reporting == here
    assert len(second) == 1
    assert (second == here) == (workers == 1)


@pytest.mark.parametrize("first", [lambda progress: progress(0), lambda progress: None])
def test_cancelling_stops_the_second_step(first):
    def endless(progress):
        while True:
            progress(0)

    def cancel(done):
        raise Cancelled("Cancelled.")

    with pytest.raises(Cancelled):
        concurrently(first, endless, cancel)


def test_an_error_in_the_second_step_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        concurrently(lambda _: None, lambda _: 1 / 0, no_progress)


@pytest.mark.parametrize("job", ["unmix", "archive"])
def test_one_worker_starts_no_thread(tmp_path, scene, monkeypatch, job):
    model = rrlbs.unmix(scene, 3)
    started, start = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda self: started.append(self) or start(self))
    for workers in (1, 2):
        settings = {"output": tmp_path / str(workers), "workers": workers, "block_pixels": 200}
        if job == "unmix":
            rrlbs.unmix(scene, 3, intervals=True, **settings)
        else:
            rrlbs.apply([scene, shutil.copy(scene, tmp_path / "other.tif")], model, **settings)
        assert bool(started) == (workers > 1)
