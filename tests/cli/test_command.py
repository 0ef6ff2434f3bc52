"""The real command, in its own process."""

import os
import subprocess
from contextlib import suppress

import numpy as np
import pytest

import interface
import rrlbs
from rrlbs.cli import terminal
from rrlbs.cli.arguments import parse
from rrlbs.cli.main import main
from rrlbs.core.options import OPTIONS
from support import COMMAND, JOB_OPTIONS, PROGRESS_LINE, read_raster, run

pytestmark = pytest.mark.windows


@pytest.mark.parametrize("command", ["", *interface.commands()])
def test_every_help_prints_each_option_as_written(command, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")
    with pytest.raises(SystemExit) as stopped:
        parse([*command.split(), "--help"])
    printed = capsys.readouterr().out
    assert stopped.value.code == 0 and printed.startswith(f"usage: rrlbs {command}")
    for name in JOB_OPTIONS.get(command, ()):
        assert OPTIONS[name].help in printed


def test_the_command_gives_what_python_gives(tmp_path, scene):
    done = run(
        "unmix", scene, "--endmembers", 3, "--output", tmp_path / "out", "--seed", 4, "--no-report"
    )
    assert done.returncode == 0
    assert "warning" not in done.stderr and "\r" not in done.stderr
    assert not (tmp_path / "out/report.html").exists()
    expected = rrlbs.unmix(scene, 3, seed=4).abundance
    np.testing.assert_allclose(read_raster(tmp_path / "out/abundance.tif"), expected, atol=1e-5)


def test_the_steps_chain(tmp_path):
    def last_line(*words):
        done = run(*words, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip().split("\n")[-1]

    assert "report.html" in last_line("demo", "--output", "demo")
    assert last_line("count", "demo/scene.tif", "--report", "count.html") == "5"
    assert "water: water" in run("identify", "demo", "--library", "demo/truth", cwd=tmp_path).stdout
    last_line("abundance", "demo/scene.tif", "--library", "demo/endmembers.csv", "-o", "known")
    for _ in range(2):
        _, sad, _, rmse = last_line("evaluate", "known", "demo/truth").split()
        assert float(sad) < 0.01 and float(rmse) < 0.015
    assert (tmp_path / "known/error.tif").exists()
    last_line(
        "compare",
        "demo/scene.tif",
        "--reference",
        "demo/truth",
        "-o",
        "race",
        "--methods",
        "vca",
        "--runs",
        1,
    )
    assert (tmp_path / "race/comparison.html").exists()


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["unmix", "scene.tif", "-o", "out"], 2, "--endmembers"),
        (["unmix", "scene.tif", "-o", "out", "-k", "0"], 2, "from 2 to 50"),
        (["unmix", "scene.tif", "-o", "out", "-k", "3", "--method", "x"], 2, "one of rrlbs"),
        (["unmix", "gone.tif", "-o", "out", "-k", "3"], 1, "does not exist"),
        (["unmix", "scene.tif", "-o", "out", "-k", "41"], 1, "only 40 usable bands"),
        (["identify", "gone.csv", "--library", "scene.tif"], 1, "Cannot read"),
    ],
)
def test_a_failure_is_one_line_and_a_status(tmp_path, scene, words, status, message):
    done = run(*words, cwd=tmp_path)
    assert done.returncode == status
    (line,) = done.stderr.splitlines()
    assert line.startswith("rrlbs: error: ") and message in line
    assert done.stdout == "" and not (tmp_path / "out").exists()


def test_a_negative_no_data_value_is_not_taken_for_an_option():
    assert parse(["count", "s.tif", "--nodata", "-3.4e38"]).nodata == -3.4e38


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="Windows has no such terminal")
def test_a_terminal_gets_a_bar_and_the_warnings(tmp_path, scene):
    ours, theirs = os.openpty()
    words = [
        "unmix",
        scene,
        "-k",
        "3",
        "-o",
        tmp_path / "out",
        "--max-iterations",
        "3",
        "--no-report",
    ]
    process = subprocess.Popen([*COMMAND, *words], stderr=theirs, stdout=subprocess.DEVNULL)
    os.close(theirs)
    # Read while it runs: a slow run redraws the bar often enough to fill the terminal's buffer.
    shown = ""
    with suppress(OSError):  # how Linux says that the other end has closed
        while part := os.read(ours, 65536):
            shown += part.decode()
    os.close(ours)
    assert process.wait() == 0
    assert "\r[" in shown and "% sampling" in shown
    assert "\rrrlbs: warning: The fit did not converge" in shown


@pytest.mark.parametrize(("interval", "is_shown"), [(0, True), (float("inf"), False)])
def test_a_log_gets_lines_of_progress_only_in_a_long_run(
    tmp_path, scene, capsys, monkeypatch, interval, is_shown
):
    monkeypatch.setattr(terminal, "LINE_INTERVAL", interval)
    words = ["unmix", scene, "-k", 3, "-o", tmp_path / "out", "--max-iterations", 3, "--no-report"]
    assert main(list(map(str, words))) == 0
    logged = capsys.readouterr().err
    assert ("% sampling\n" in logged) == is_shown
    (line,) = PROGRESS_LINE.sub("", logged).splitlines()
    assert line.startswith("rrlbs: warning: The fit did not converge")


def test_without_matplotlib_the_run_succeeds_and_says_so(tmp_path, scene):
    (tmp_path / "matplotlib.py").write_text("raise ImportError('not here')")
    paths = filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")])
    done = run(
        "unmix",
        scene,
        "-k",
        3,
        "-o",
        tmp_path / "out",
        env={**os.environ, "PYTHONPATH": os.pathsep.join(paths)},
    )
    assert done.returncode == 0
    assert "No report was written" in done.stderr
    assert "No report was written" in (tmp_path / "out/run.json").read_text()
    assert not (tmp_path / "out/report.html").exists()
