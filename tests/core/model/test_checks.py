"""Each warning about a fit, as the whole sentence that a user reads."""

import numpy as np
import pytest

from rrlbs.core.model.checks import check_endmembers
from rrlbs.core.unmixing.problem import Factorisation

NAMES = ["roof", "tree", "sand"]
#: Three spectra of 12 bands, each bright in a third of them.
APART = np.eye(3).repeat(4, axis=0)
FEWER, COVER = (
    "Try fewer endmembers.",
    "If several spectra are of one material, map classes with cover instead.",
)


def warnings(endmembers=APART, amounts=None, blind=True, error=0, names=NAMES, **fit):
    amounts = np.eye(len(names)) if amounts is None else amounts
    found = Factorisation(endmembers, **fit) if blind else None
    notices = check_endmembers(names, endmembers, endmembers @ amounts + error, amounts, found)
    return [notice.text for notice in notices]


def with_third(spectrum):
    return np.c_[APART[:, :2], spectrum]


def test_a_sound_fit_has_none():
    assert warnings() == warnings(blind=False) == []


@pytest.mark.parametrize(("blind", "advice"), [(True, FEWER), (False, COVER)])
def test_alike_and_dependent_spectra_get_the_advice_that_suits_the_job(blind, advice):
    assert warnings(with_third(APART @ [1, 0, 0.02]), blind=blind) == [
        "roof and sand are nearly alike (0.020 rad apart), so their shares trade off against each "
        f"other. {advice}"
    ]
    assert warnings(with_third(APART @ [1, 1, 0]), blind=blind) == [
        f"sand is nearly a mixture of the others. {advice}"
    ]


def test_a_spectrum_of_nearly_zero():
    assert warnings(APART * [1, 1, 0.001]) == [
        "sand is nearly zero: deep shade, or fill that is not declared as no-data."
    ]


def test_an_unused_endmember_is_normal_in_a_library():
    amounts = np.eye(3)[:, :2]
    assert warnings(amounts=amounts) == [f"sand is nearly unused (0.00% of the scene). {FEWER}"]
    assert warnings(amounts=amounts, blind=False) == []


@pytest.mark.parametrize(
    ("count", "advice"),
    [
        (2, "With 2 endmembers the result is stable."),
        (None, "No smaller number of endmembers is stable either. Try cover."),
    ],
)
def test_an_unstable_endmember(count, advice):
    votes = np.arange(24)[:, None] < [24, 20, 9]
    assert warnings(votes=votes, unstable=np.array([False, False, True]), stable_count=count) == [
        "sand is unstable: only 9 of 24 restarts found it. Such an endmember may stand for several "
        f"materials. {advice}"
    ]


def test_no_convergence():
    assert warnings(converged=False, resolved={"iterations": 5}) == [
        "The fit did not converge in 5 iterations. Raise the iteration limit (--max-iterations), "
        "or compare with another seed."
    ]


def test_a_large_residual():
    assert warnings(error=1) == [
        "The residual is large: 71% of the signal. Materials may be missing, or the scene is noisy "
        "or cloudy. The residual map shows where."
    ]


def test_few_bands():
    assert warnings(APART[::2]) == [
        "6 bands are few for 3 endmembers, so other spectra could fit as well. Check them against "
        "what you know of the scene."
    ]


def test_a_large_library():
    names = list("abcdefghijklmnop")
    assert warnings(np.eye(16).repeat(3, axis=0), blind=False, names=names) == [
        f"The library has 16 spectra, whose shares trade off against each other. {COVER}"
    ]
