import numpy as np
import pytest
import rasterio

import rrlbs
from rrlbs.core.evaluation.experiment import search
from support import read_raster, read_table, write_reference

SPECTRA = np.array([[1.0, 0], [0, 2], [0, 0]])


def test_worked_errors_after_matching(tmp_path):
    wanted = np.array([[[1, 0.5]], [[0, 0.5]]])
    found = np.array([[[0.3, 0.1]], [[0.7, 0.9]]])
    result = write_reference(tmp_path / "result", np.array([[0, 1.0], [3, 0], [0, 1]]), found)
    scores = rrlbs.evaluate(
        result, write_reference(tmp_path / "truth", SPECTRA, wanted), output=tmp_path
    )
    assert scores.matched == ["material 1", "material 0"]
    assert scores.sad == pytest.approx([np.pi / 4, 0])
    assert scores.rmse == pytest.approx([np.sqrt(0.125)] * 2)
    np.testing.assert_allclose(
        read_raster(tmp_path / "error.tif")[0, 0], np.sqrt([0.18, 0.32]), 1e-6
    )
    assert float(read_table(tmp_path / "evaluation.csv")[-1]["sad"]) == pytest.approx(np.pi / 8)


def test_the_peak_convention_and_a_reference_of_spectra_alone(tmp_path):
    result = write_reference(tmp_path / "result", SPECTRA, np.full((2, 1, 1), 0.5))
    by_peak = np.array([[[1 / 3]], [[2 / 3]]])
    peak = write_reference(tmp_path / "peak", SPECTRA, by_peak, tags={"fractions": "peak"})
    assert rrlbs.evaluate(result, peak).mean_rmse == pytest.approx(0, abs=1e-7)
    scores = rrlbs.evaluate(result, write_reference(tmp_path / "bare", SPECTRA), output=tmp_path)
    assert (scores.mean_sad, scores.mean_rmse) == (0, None)
    assert not (tmp_path / "error.tif").exists()


@pytest.mark.parametrize(
    ("spectra", "shape", "profile", "message"),
    [
        (SPECTRA, (2, 2, 3), {}, "2 × 2 pixels against 3 × 2"),
        (SPECTRA, (2, 2, 2), {"crs": "EPSG:32632"}, "CRS"),
        (
            SPECTRA,
            (2, 2, 2),
            {"transform": rasterio.Affine(30, 0, 400_030, 0, -30, 5_800_000)},
            "origin",
        ),
        (np.eye(3), (3, 2, 2), {}, "2 endmembers, but the reference has 3"),
        (np.ones((9, 2)), (2, 2, 2), {}, "only 3 of the reference's 9"),
    ],
)
def test_references_that_do_not_fit(tmp_path, spectra, shape, profile, message):
    result = write_reference(tmp_path / "result", SPECTRA, np.full((2, 2, 2), 0.5))
    with pytest.raises(rrlbs.InputError, match=message):
        rrlbs.evaluate(
            result, write_reference(tmp_path / "truth", spectra, np.ones(shape), **profile)
        )


def test_the_search_brackets_and_refines():
    assert search(2, lambda weight: np.log((weight or 2) / 0.11) ** 2) == pytest.approx(
        0.112, rel=0.01
    )
    assert search(2, lambda weight: abs((weight or 2) - 2)) is None


def test_a_comparison_agrees_with_evaluate_and_resumes(tmp_path, scene, truth):
    settings = {
        "methods": "rrlbs,vca,l12-nmf",
        "runs": 2,
        "search": True,
        "search_runs": 1,
        "max_iterations": 30,
    }

    def interrupt(done, stage):
        if done > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rrlbs.compare(scene, truth, tmp_path / "out", progress=interrupt, **settings)
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["trials"]
    finished = {path: path.stat().st_mtime_ns for path in (tmp_path / "out/trials").iterdir()}
    assert len(finished) > 4

    rrlbs.compare(scene, truth, tmp_path / "out", **settings)
    assert {path: path.stat().st_mtime_ns for path in finished} == finished
    means = {
        r["method"]: r
        for r in read_table(tmp_path / "out/comparison.csv")
        if r["endmember"] == "mean"
    }
    assert [row["lambda_from"] for row in means.values()] == ["default", "", "reference"]
    alone = []
    for seed in (0, 1):
        rrlbs.unmix(scene, 3, method="vca", seed=seed, output=tmp_path / str(seed), report=False)
        alone.append(rrlbs.evaluate(tmp_path / str(seed), truth).mean_rmse)
    found = float(means["vca"]["rmse_mean"]), float(means["vca"]["rmse_std"])
    assert found == pytest.approx((np.mean(alone), np.std(alone)), abs=1e-6)


def test_a_changed_reference_is_not_answered_from_earlier_trials(tmp_path, scene, truth, small):
    settings = {"methods": "vca", "runs": 1, "overwrite": True}
    before = rrlbs.compare(scene, truth, tmp_path / "out", **settings)[-1]
    (truth / "abundance.tif").unlink()
    after = rrlbs.compare(scene, truth, tmp_path / "out", **settings)[-1]
    assert before["rmse_mean"] > 0 and np.isnan(after["rmse_mean"])
