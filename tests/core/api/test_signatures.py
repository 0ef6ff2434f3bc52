"""What `help()`, editors and type checkers show."""

import inspect
import re
import subprocess
import sys
import warnings

import pytest

import rrlbs
from rrlbs.core.options import EXPERIMENT_OPTIONS, OPTIONS, Experiment, Options
from support import JOB_OPTIONS, ROOT

FUNCTIONS = [name for name in rrlbs.__all__ if name.islower()]


@pytest.mark.parametrize("job", [job for job in JOB_OPTIONS if job in FUNCTIONS])
def test_the_keywords_are_the_jobs_options_with_their_defaults(job):
    expected = {name: getattr(Options, name) for name in JOB_OPTIONS[job]}
    if job == "compare":
        expected |= {name: getattr(Experiment, name) for name in EXPERIMENT_OPTIONS}
    parameters = inspect.signature(getattr(rrlbs, job)).parameters
    found = {
        name: p.default for name, p in parameters.items() if name in OPTIONS | EXPERIMENT_OPTIONS
    }
    assert found == expected
    assert all(p.kind != p.VAR_KEYWORD for p in parameters.values())


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_docstring_has_every_argument_once_and_an_example(name):
    function = getattr(rrlbs, name)
    signature = inspect.signature(function)
    documented = re.findall(r"^(\w+) : ", function.__doc__, re.MULTILINE)
    assert sorted(documented) == sorted(signature.parameters)
    assert "\nReturns\n" in function.__doc__ and f"rrlbs.{name}(" in function.__doc__
    assert signature.return_annotation not in ("Any", signature.empty)


def test_a_mistyped_keyword_lists_the_real_ones(scene):
    with pytest.raises(TypeError, match=r"no option sed\. Choose from: source, bad_bands, ") as e:
        rrlbs.count(scene, sed=1)
    assert isinstance(e.value, rrlbs.OptionError)


def test_warnings_point_at_the_caller(small):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rrlbs.RRLbSWarning)
        line = inspect.currentframe().f_lineno
        result = rrlbs.unmix(small.cube, 3, max_iterations=2)
        rrlbs.apply(small.cube / 100, result)
        rrlbs.RRLbS(3, max_iterations=2).fit_transform(small.cube.T)
    ours = [(w.filename, w.lineno - line) for w in caught if w.category is rrlbs.RRLbSWarning]
    assert ours == [(__file__, 1), (__file__, 2), (__file__, 2), (__file__, 3)]


@pytest.mark.newest_only
def test_a_type_checker_knows_the_results(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "rrlbs").symlink_to(ROOT)
    (tmp_path / "use.py").write_text(
        "import rrlbs\n"
        "reveal_type(rrlbs.unmix('a.tif', 3, seed=1))\n"
        "reveal_type(rrlbs.apply(['a.tif'], 'result'))\n"
        "rrlbs.cover('a.tif', sed=1)\n"
    )
    words = [sys.executable, "-m", "mypy", "--follow-imports=silent", "use.py"]
    printed = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True).stdout
    assert re.search(r'use.py:2: note: Revealed type is "xarray[\w.]*Dataset"', printed)
    assert re.search(r'use.py:3: note: Revealed type is "[\w.]*list\[xarray', printed)
    assert "use.py:4: error" in printed
