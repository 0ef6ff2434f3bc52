"""A recorded command means the same to the system's real shell."""

import json
import subprocess
import sys

import pytest

from rrlbs.core.result.record import quoted

pytestmark = pytest.mark.windows
ECHO = [sys.executable, "-S", "-c", "import json, sys; print(json.dumps(sys.argv[1:]))"]


@pytest.mark.parametrize(
    "words",
    [
        [f"a{character}b" for character in "&|<>^()!,;= '`$*?#~"],
        [r"C:\R&D\scene.tif", "C:\\two words\\", r"\\server\a&b", "", "森林 é"],
        ['--names=roof,"soil & rock, dry"', 'NETCDF:"C:\\a&b.nc":x', 'a\\"&b', '"', "&"],
        ["50% & more"],
        ["%PATH%", "a&%OS%\\%OS%b", '%OS:a=b% "c" (d)', "50%", "60%"],
    ],
)
def test_the_shell_hands_over_the_same_words(tmp_path, words):
    printed = subprocess.check_output(quoted([*ECHO, *words]), shell=True, cwd=tmp_path)
    assert json.loads(printed) == words


@pytest.mark.parametrize(
    ("word", "text"),
    [
        (r"C:\scenes\may-1.tif", r"C:\scenes\may-1.tif"),
        (r"C:\R&D\a.tif", r'"C:\R&D\a.tif"'),
        ("a b\\", r'"a b\\"'),
        ('a,"b&c"', '"a,""b&c"""'),
        ("50%.tif", '"50%.tif"'),
        ("%OS%.tif", '%"OS"%".tif"'),
    ],
)
def test_what_is_written_for_windows(word, text):
    assert quoted(["rrlbs", word], "win32") == f"rrlbs {text}"
