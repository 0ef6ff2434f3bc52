"""Each compared method, by a property of its own."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest

import rrlbs
from rrlbs.core.monitor import no_progress
from rrlbs.core.options import METHODS, Options
from rrlbs.core.sample import find_neighbours
from rrlbs.core.threads import thread_limit
from rrlbs.core.unmixing import compared, nmf, solver
from rrlbs.core.unmixing.guidance import gini
from rrlbs.core.unmixing.methods import REGISTRY
from rrlbs.core.unmixing.problem import Problem
from support import as_array, errors, mix

SIDE = 24


@pytest.fixture(scope="module")
def problem():
    pixels = mix(3, 30, SIDE, snr=20).cube.reshape(30, -1) * 2
    neighbours = find_neighbours((np.arange(SIDE)[:, None] * 2**20 + np.arange(SIDE)).ravel())
    guidance = np.random.default_rng(0).uniform(0, 0.5, SIDE**2).astype("f4")
    return Problem(pixels, neighbours, np.ones(30), np.ones(SIDE**2, bool), guidance, 3, Options())


def fit(problem, method, **options):
    options = Options(max_iterations=120, tolerance=0, **options)
    return REGISTRY[method].fit(replace(problem, options=options), no_progress)


def test_every_offered_method_exists():
    assert tuple(REGISTRY) == METHODS


@pytest.mark.parametrize("method", METHODS[1:2] + METHODS[3:])
def test_the_objective_falls(problem, method):
    history = np.array(fit(problem, method, guidance_mode="initial").objective)
    assert len(history) == 120
    assert (np.diff(history) < 1e-3 * history[0]).all()
    assert history[-1] < 0.98 * history[0]


@pytest.mark.parametrize("method", METHODS[:2] + METHODS[3:])
def test_zero_iterations_are_no_failure_to_converge(method, tmp_path):
    mixed = mix(3, 40, 30, seed=1, snr=50, spread=0)
    scene = as_array(mixed.cube)
    result = rrlbs.unmix(scene, 3, method=method, max_iterations=0, output=tmp_path, report=False)
    record = json.loads((tmp_path / "run.json").read_text())
    assert (record["fit"]["iterations"], record["objective"]) == (0, [])
    assert "converge" not in result.warnings
    assert errors(mixed, result)[0] < 0.04


@pytest.fixture(scope="module")
def ambiguous(problem):
    """Twenty equally common materials for six endmembers, so that the starts disagree."""
    rng = np.random.default_rng(0)
    pixels = rng.random((30, 20)) @ rng.dirichlet(np.full(20, 0.1), SIDE**2).T
    return replace(
        problem, pixels=pixels.astype("f4"), count=6, options=Options(starts=3, max_iterations=20)
    )


def test_zero_iterations_make_no_update_even_in_an_ensemble(ambiguous, monkeypatch):
    monkeypatch.delattr(solver, "update_abundance")
    monkeypatch.delattr(solver, "update_endmembers")
    options = replace(ambiguous.options, max_iterations=0)
    found = REGISTRY["rrlbs"].fit(replace(ambiguous, options=options), no_progress)
    assert found.resolved["start"] == "the mean of 48 starts"


def test_the_fit_is_the_same_on_any_number_of_threads(ambiguous):
    fits = []
    for workers in (1, 2):
        with thread_limit(workers):
            fits.append(asdict(REGISTRY["rrlbs"].fit(ambiguous, no_progress)))
    assert fits[0]["unstable"].any()
    np.testing.assert_equal(*fits)


@pytest.mark.parametrize("init", ["vca", "clusters"])
@pytest.mark.parametrize("method", METHODS)
def test_each_recovers_a_clean_scene_with_pure_pixels(method, init):
    mixed = mix(3, 40, 30, seed=1, snr=50, spread=0)
    sparsity = 0.01 if REGISTRY[method].has_weight else None
    result = rrlbs.unmix(
        as_array(mixed.cube), 3, method=method, init=init, sparsity=sparsity, max_iterations=100
    )
    angle, rmse = errors(mixed, result)
    assert angle < 0.04
    assert rmse < 0.04
    np.testing.assert_allclose(result.abundance.sum("endmember"), 1, atol=1e-5)
    names = {"rrlbs": "learned", "rrlbs-paper": "learned", "dgs-nmf": "DgS"}
    assert result.guidance.long_name.startswith(names.get(method, "Gini index"))


def test_the_l1_term_shrinks_the_abundances(problem):
    assert (
        fit(problem, "l1-nmf", sparsity=0.02).abundance.sum()
        < 0.9 * fit(problem, "nmf").abundance.sum()
    )


@pytest.mark.parametrize("method", ["l12-nmf", "gl-nmf", "dgs-nmf"])
def test_the_power_terms_make_pixels_purer(problem, method):
    weak, strong = (gini(fit(problem, method, sparsity=s).abundance).mean() for s in (0, 0.3))
    assert strong > weak + 0.03


def test_sparseness_of_worked_bands():
    # A flat band has Hoyer sparseness 0, and one with a single pixel has 1.
    assert compared.sparseness(np.array([[1.0, 1, 1, 1], [0, 0, 5, 0]])) == pytest.approx(2**-0.5)


def test_the_window_graph_smooths_the_maps(problem):
    term = nmf.GraphTerm(1, compared.window_graph(problem))
    weak, strong = (term.value(None, fit(problem, "w-nmf", sparsity=s).abundance) for s in (0, 3))
    assert strong < 0.5 * weak
    assert np.diff(term.graph.indptr).reshape(SIDE, SIDE)[[0, 0, 5], [0, 5, 5]].tolist() == [
        3,
        5,
        8,
    ]


def test_the_nearest_graph_draws_alike_spectra_together(problem):
    term = nmf.GraphTerm(1, compared.nearest_graph(problem))
    without, with_ = (fit(problem, name, sparsity=0.05).abundance for name in ("l12-nmf", "gl-nmf"))
    assert term.value(None, with_) < 0.9 * term.value(None, without)
    assert term.graph.nnz <= 2 * compared.NEAREST * SIDE**2


def test_the_graph_term_is_a_weighted_sum_over_pairs(problem):
    graph, abundance = compared.window_graph(problem), np.random.default_rng(0).random((3, SIDE**2))
    pairs = graph.tocoo()
    expected = (
        pairs.data * ((abundance[:, pairs.row] - abundance[:, pairs.col]) ** 2).sum(axis=0)
    ).sum() / 4
    assert nmf.GraphTerm(1, graph).value(None, abundance) == pytest.approx(expected, rel=1e-4)


def test_the_slope_term_smooths_the_endmembers_and_favours_unlike_ones(problem):
    weak, strong = (
        np.diff(fit(problem, "edc-nmf", sparsity=s).endmembers, 2, axis=0).std() for s in (0, 3)
    )
    assert strong < 0.5 * weak
    rising, term = np.arange(5.0), compared.SlopeTerm(1)
    alike, unlike = np.c_[rising, rising], np.c_[rising, rising[::-1]]
    assert term.value(unlike, None) < term.value(alike, None)


def test_the_matting_laplacian_equals_its_textbook_form():
    pixels = np.random.default_rng(0).random((4, 9)) / 100
    neighbours = find_neighbours((np.arange(3)[:, None] * 2**20 + np.arange(3)).ravel())
    centred = pixels - pixels.mean(axis=1, keepdims=True)
    inverse = np.linalg.inv(centred @ centred.T / 9 + compared.RIDGE / 9 * np.eye(4))
    expected = np.eye(9) - (1 + centred.T @ inverse @ centred) / 9
    np.testing.assert_allclose(
        compared.matting_laplacian(pixels, neighbours).toarray(), expected, atol=1e-9
    )


def test_the_refined_guidance_is_smoother_than_the_initial_one(problem):
    def roughness(h):
        return np.diff(h.reshape(SIDE, SIDE)).std() / h.std()

    assert roughness(compared.refined_guidance(problem)) < 0.8 * roughness(problem.guidance)


def test_a_lower_loss_power_shrugs_off_bad_bands():
    mixed = mix(3, 40, 30, seed=1, traits=["ruined bands"])
    settings = {
        "trust_all_bands": True,
        "no_refine": True,
        "init": "clusters",
        "max_iterations": 300,
    }
    robust, squared = (
        errors(mixed, rrlbs.unmix(as_array(mixed.cube), 3, loss_power=p, **settings))[1]
        for p in (0.5, 2)
    )
    assert robust < 0.5 * squared
