"""The pages, in real Chromium."""

import json
import os
import re
import shutil
import subprocess
from html import unescape

import numpy as np
import pytest

import rrlbs
from support import PATIENCE, as_array, mix, require, write_spectra

#: It loads a page in a frame and reports what the browser made of it.
PROBE = """<iframe src="{page}" width="1000"></iframe><pre id="found"></pre><script>
window.onload = () => {{
  const page = document.querySelector("iframe").contentDocument;
  document.getElementById("found").textContent = JSON.stringify({{
    text: page.body.innerText,
    images: [...page.images].map(image => [image.naturalWidth, image.src.slice(0, 5)]),
    foreign: page.querySelectorAll("script, link, a, b").length,
    overflow: page.documentElement.scrollWidth - 1000,
  }});
}};</script>"""


@pytest.fixture
def browse(tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    require(chromium, "Chromium is missing")

    def browse(page):
        (tmp_path / "probe.html").write_text(PROBE.format(page=page.as_uri()))
        flags = ["--headless", "--disable-gpu", "--no-first-run", "--allow-file-access-from-files"]
        flags += ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
        flags += [f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
        command = [chromium, *flags, (tmp_path / "probe.html").as_uri()]
        dom = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE).stdout
        found = json.loads(unescape(re.search(r'<pre id="found">(.*?)</pre>', dom, re.S)[1]))
        assert all(width > 0 and source == "data:" for width, source in found["images"])
        assert found["foreign"] == 0 and found["overflow"] <= 0
        return found

    return browse


def test_the_report_shows_everything_and_names_stay_text(tmp_path, browse):
    mixed = mix(3, 60, 40, traits=["ruined bands"])
    names = ["<script>alert(1)</script>", "<b>$\\frac$ & 草</b>", "{{ 7 * 7 }}"]
    library = write_spectra(tmp_path / "library.csv", mixed.endmembers, names)
    rrlbs.unmix(
        as_array(mixed.cube),
        "auto",
        library=library,
        output=tmp_path,
        bad_bands="1-2",
        max_iterations=20,
    )
    found = browse(tmp_path / "report.html")
    assert len(found["images"]) == 4 + 3 + 4
    for expected in (
        *names,
        "Left out at your request\t1–2",
        "Noisy",
        "of 8",
        "did not converge",
        "--bad-bands 1-2",
        "HySime",
    ):
        assert expected in found["text"]


def test_the_comparison_page(tmp_path, scene, truth, browse):
    rrlbs.compare(
        scene, truth, tmp_path, methods="rrlbs,dgs-nmf", runs=2, both_starts=True, max_iterations=20
    )
    found = browse(tmp_path / "comparison.html")
    assert len(found["images"]) == 1 + 2 * 3 + 5 + 1
    for expected in (
        "dgs-nmf (cluster start)",
        "±",
        "Constant, error",
        "DgS, error",
        "Learned (rrlbs), error",
    ):
        assert expected in found["text"]


def test_the_report_does_not_grow_with_the_scene(tmp_path):
    cube, sizes = mix(3, 8, 320).cube, []
    for repeats in (1, 3):
        rrlbs.unmix(
            as_array(np.tile(cube, (1, repeats, repeats))), 3, output=tmp_path, overwrite=True
        )
        sizes.append((tmp_path / "report.html").stat().st_size)
    assert sizes[1] < 1.3 * sizes[0]
