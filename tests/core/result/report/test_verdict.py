import numpy as np

from rrlbs.core.result.report.verdict import Evidence, next_step, reliability

NAMES, UNCHECKED = ["roof", "water"], "The maps have not been checked against the ground."


def evidence(**known):
    unknown = dict.fromkeys(
        ("unexplained_share", "margin", "found_by", "stable_count", "confusion")
    )
    return Evidence(**{"warnings": 0, "shares": np.array([90, 10]), **unknown, **known})


def test_the_weakest_finding_leads_and_a_small_residual_is_not_praised():
    confusion = np.array([[0.9, 0.1], [0.72, 0.28]])
    assert reliability(NAMES, evidence(confusion=confusion, unexplained_share=0, margin=22)) == (
        "In a test on held-out spectra, only 28% of water was mapped as water. An area may be off "
        f"by up to 22% of the scene. {UNCHECKED}"
    )
    found = evidence(found_by=np.array([1, 0.75]), unexplained_share=0.4, warnings=2)
    assert reliability(NAMES, found) == (
        "40.0% of the pixels resemble no mixture of the materials. 25% of the restarts did not "
        f"find water. Read the 2 warnings below. {UNCHECKED}"
    )
    assert reliability(NAMES, evidence(found_by=np.ones(2), unexplained_share=0)) == UNCHECKED


def test_a_kind_is_no_reason_to_merge():
    assert next_step(NAMES, evidence(), is_blind=True) == (
        "Compare each material's map and spectrum with what you know of the ground, and name it "
        "with Rename and merge. Its kind is only a guess from the spectrum's shape."
    )
