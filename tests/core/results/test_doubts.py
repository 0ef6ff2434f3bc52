from dataclasses import replace

import numpy as np

from rrlbs.core.monitor import Monitor
from rrlbs.core.options import Options
from rrlbs.core.passes.fitting import solve
from rrlbs.core.results.doubts import doubts
from rrlbs.core.runtime.execution import runner
from rrlbs.core.scenes.products import open_scenes


def test_an_unused_endmember_is_doubted_unless_the_user_chose_it(scene):
    with (
        runner(Options(), Monitor()) as workers,
        open_scenes([scene], Options(), Monitor()) as scenes,
    ):
        found = solve(scenes, 3, workers)
    spectra = found.inversion.endmembers
    absent = 2 * spectra.max() * (np.arange(len(spectra)) % 2)
    inversion = replace(found.inversion, endmembers=np.c_[spectra, absent])
    padded = replace(found, names=[*found.names, "comb"], inversion=inversion)
    assert [text.split(" (")[0] for text in doubts(padded, blind=True)] == ["comb is nearly unused"]
    assert not list(doubts(padded, blind=False))
