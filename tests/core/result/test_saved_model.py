"""A model file that is not as it was written is refused, and says why."""

import hashlib
import json
import os
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rrlbs
from rrlbs.core.model.storage import model_from_text, model_to_text

REMEDY = "Restore it from a copy, or run the job that made it again."


@pytest.fixture(scope="module")
def texts(small):
    linear = rrlbs.unmix(small.cube, 3, intervals=True)
    cover = rrlbs.cover(small.cube, linear.endmembers, classes="name")
    return [result.attrs["rrlbs_model"] for result in (linear, rrlbs.merge(cover, "a,b,a"))]


@pytest.fixture
def result(tmp_path, scene):
    rrlbs.unmix(scene, 3, output=tmp_path / "result", report=False)
    return tmp_path / "result"


def refusal(scene, model):
    with pytest.raises(rrlbs.InputError) as error:
        rrlbs.apply(scene, model)
    return str(error.value)


def test_saving_and_loading_changes_nothing(texts):
    assert [model_to_text(model_from_text(text, "it")) for text in texts] == texts


def test_the_file_alone_is_enough(scene, result, tmp_path):
    expected = rrlbs.apply(scene, result).abundance
    (tmp_path / "alone").mkdir()
    copy = shutil.copy(result / "model.json", tmp_path / "alone")
    for source in (copy, tmp_path / "alone"):
        np.testing.assert_array_equal(rrlbs.apply(scene, source).abundance, expected)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:-100], "it is cut short, or is not JSON"),
        (lambda text: "", "it is cut short, or is not JSON"),
        (lambda text: "\x80\x04\x95", "it is cut short, or is not JSON"),
        (lambda text: "[" * 100_000, "a part is missing or malformed"),
        (lambda text: '{"format": 1}', "a part is missing or malformed"),
        (lambda text: text.replace('"level": ', '"level": 1'), "its checksum does not match"),
    ],
)
def test_damage(scene, result, damage, cause):
    path = result / "model.json"
    path.write_text(damage(path.read_text()), encoding="latin-1")
    assert refusal(scene, result) == f"{path} is damaged, or is not a model: {cause}. {REMEDY}"


def test_a_file_that_is_huge_newer_or_missing(scene, result, tmp_path):
    path = result / "model.json"
    path.write_text(path.read_text().replace('"format": 1', '"format": 7'))
    assert refusal(scene, result) == (
        f"{path} has format 7, and this release of RRLbS ({rrlbs.__version__}) reads up to format "
        "1. Upgrade RRLbS."
    )
    os.truncate(path, 40 * 2**20)
    assert (
        refusal(scene, result) == f"{path} has 40 MB, and no model is larger than 32 MB. {REMEDY}"
    )
    path.unlink()
    missing = f"{path} is missing. Put it back, or run the job that made it again."
    assert refusal(scene, result) == missing
    merged = rrlbs.merge(result, "a,b,a", tmp_path / "merged", report=False)
    assert merged.warnings == f"The merged result has no model, so it cannot be applied. {missing}"
    assert "has no model" in refusal(scene, tmp_path / "merged")


def places(node, path=()):
    children = node.items() if isinstance(node, dict) else enumerate(node[:3])
    for key, child in children:
        yield (*path, key)
        if isinstance(child, (dict, list)):
            yield from places(child, (*path, key))


@settings(max_examples=300)
@given(data=st.data())
def test_any_edit_that_keeps_the_checksum_maps_or_is_refused(texts, data):
    document = json.loads(data.draw(st.sampled_from(texts)))
    *parents, last = data.draw(st.sampled_from(list(places(document["model"]))))
    node = document["model"]
    for key in parents:
        node = node[key]
    odd = [None, -1, 0, 2, 10**400, float("nan"), "", "<f4", "O", [], [10**9], [[0]], {}, True]
    node[last] = data.draw(st.sampled_from(odd))
    content = json.dumps(document["model"], sort_keys=True).encode()
    document["sha256"] = hashlib.sha256(content).hexdigest()
    try:
        model = model_from_text(json.dumps(document), "it")
    except rrlbs.InputError as error:
        assert str(error).endswith(REMEDY)
        return
    fractions = model.fractions(model.baseline.pixels)
    assert len(fractions) == len(model.materials.names)
    np.testing.assert_allclose(fractions.sum(axis=0), 1, atol=1e-4)
