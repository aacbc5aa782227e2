"""`fidelity=Poisson`, against L-BFGS-B on the objective as it is written."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import xlogy

from reference import difference_matrix, distance, lbfgsb, smoothed_norm
from sgks_fast import (
    Convolution,
    Discrepancy,
    Gradient,
    IsotropicTV,
    ParallelBeam,
    Poisson,
    problems,
    solve,
)
from sgks_fast._cli import main

PSF = np.outer(*[np.hanning(7)] * 2) / 9


def counted(size, peak, background=0.0, seed=0):
    """A blurred head on an empty sky."""
    A, truth = Convolution(PSF, (size, size)), peak * problems.shepp_logan(size).ravel().clip(0)
    return A, np.random.default_rng(seed).poisson((A @ truth).clip(0) + background), truth


def written_out(A, b, penalty, lam, background=0.0, weights=1.0):
    def objective(x):
        means = np.maximum(A @ x + background, 1e-12)
        value, gradient = penalty(x)
        fit = 2 * np.sum(weights * (means - b + xlogy(b, b / means)))
        return fit + lam * value, A.T @ (2 * weights * (1 - b / means)) + lam * gradient

    return objective


@pytest.mark.parametrize("size", [14, 40])
@pytest.mark.parametrize(
    ("peak", "background", "lam"), [(3, 0.0, 1.0), (30, 0.5, 0.1), (1e4, 100.0, 1e-4)]
)
@pytest.mark.parametrize("kind", ["gradient", "identity", "weights", "tv"])
def test_it_finds_the_minimiser(rng, size, peak, background, lam, kind):
    (A, b, _), D = counted(size, peak, background), difference_matrix((size, size))
    assert (b == 0).any() == (peak < 100)
    L, options, penalty = Gradient((size, size)), {}, smoothed_norm(D)
    if kind == "identity":
        L, penalty = None, smoothed_norm(sp.eye_array(size**2))
    elif kind == "weights":
        options["weights"] = rng.integers(3, size=b.size)
    elif kind == "tv":
        padded, lam = L._bind(padded=True).tocsr(), lam * peak / 10
        options["penalty"], penalty = IsotropicTV(peak / 50), smoothed_norm(padded, 1, peak / 50, 2)
    result = solve(A, b, L, lam, fidelity=Poisson(background), **options)
    objective = written_out(A.tocsr(), b, penalty, lam, background, options.get("weights", 1))
    least = lbfgsb(objective, np.full(size**2, b.mean()), lower=1e-9)
    assert result.converged and result.x.min() >= 0 and distance(result.x, least) < 5e-3
    assert result.objective == pytest.approx(objective(result.x)[0], rel=1e-8)
    assert (np.diff(result.history.objective) <= 1e-9 * result.objective).all()


@pytest.mark.parametrize("size", [14, 40])
@pytest.mark.parametrize("bounds", [(None, None), (2, 20)])
def test_bounds_that_are_given_hold_instead(rng, size, bounds):
    sky = rng.uniform(20, 40, size**2)
    A, b, _ = counted(size, 50, sky)
    result = solve(A, b, Gradient((size, size)), 0.01, fidelity=Poisson(sky), bounds=bounds)
    objective = written_out(A.tocsr(), b, smoothed_norm(difference_matrix((size,) * 2)), 0.01, sky)
    assert result.converged and (result.x.min() < 0) == (bounds[0] is None)
    assert distance(result.x, lbfgsb(objective, np.full(size**2, 5.0), *bounds)) < 5e-3


def test_the_start_and_the_units_do_not_matter():
    (A, b, _), L = counted(40, 10), Gradient((40, 40))
    x = solve(A, b, L, 0.3, fidelity=Poisson()).x
    for unit, x0 in ((1, np.zeros(1600)), (1e-9, None), (1e9, None)):
        result = solve(A, unit * b, L, 0.3 / unit, fidelity=Poisson(), x0=x0)
        assert result.converged and distance(result.x / unit, x) < 3e-3
    nothing = solve(A, 0 * b, L, fidelity=Poisson())
    assert nothing.converged and not nothing.x.any()


@pytest.mark.slow
@pytest.mark.parametrize("penalty", [None, IsotropicTV()], ids=str)
@pytest.mark.parametrize(("peak", "background"), [(3, 0.0), (30, 2.0), (3000, 0.0)])
def test_lam_is_chosen_well(peak, background, penalty):
    (A, b, truth), L = counted(64, peak, background), Gradient((64, 64))
    options = {"fidelity": Poisson(background), "penalty": penalty, "tol": 1e-4}
    result = solve(A, b, L, **options)
    others = [distance(solve(A, b, L, result.lam * k, **options).x, truth) for k in (0.1, 0.3, 3)]
    assert result.converged and distance(result.x, truth) < 1.2 * min(others)


def test_it_beats_the_squared_error_on_few_photons():
    A, b, truth = counted(64, 10)
    errors = [
        min(
            distance(solve(A, b, Gradient((64, 64)), lam, **options).x, truth)
            for lam in np.geomspace(3e-3, 3, 13)
        )
        for options in ({"fidelity": Poisson()}, {"bounds": (0, None)})
    ]
    assert errors[0] < errors[1]


def test_the_discrepancy_leaves_out_the_background():
    A, b, _ = counted(40, 100, 30.0)
    goal = Discrepancy(b.sum() ** 0.5, 1)
    result = solve(A, b, Gradient((40, 40)), goal, fidelity=Poisson(30))
    assert np.linalg.norm(A @ result.x + 30 - b) == pytest.approx(goal.noise_norm, rel=1e-3)


def test_emission_through_a_beam_whose_entries_ripple(rng):
    A, truth = ParallelBeam(48, np.arange(0, 180, 3.0), 70), problems.shepp_logan(48).ravel()
    b = rng.poisson((A @ truth).clip(0))
    result = solve(A, b, Gradient((48, 48)), 10.0, fidelity=Poisson())
    assert result.converged and distance(result.x, truth) < 0.6


@pytest.mark.parametrize(
    ("b", "background", "message"),
    [
        ([1, -1], 0, "1 entries of b are negative"),
        ([1, 1j], 0, "real counts"),
        ([1, 1], -1, "must not be negative"),
        ([1, 1], np.nan, "background has non-finite"),
        ([1, 1], [1, 2, 3], "background has 3 entries"),
    ],
)
def test_bad_input(b, background, message):
    with pytest.raises(ValueError, match=message):
        solve(np.eye(2), b, lam=1, fidelity=Poisson(background))


def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    A, b, _ = counted(20, 30, 2.0)
    np.save("b.npy", b.reshape(20, 20)), np.save("psf.npy", PSF), sp.save_npz("A.npz", A.tocsr())
    expected = solve(A, b, Gradient((20, 20)), 0.1, fidelity=Poisson(2)).x
    flags = "-o x.npy --quiet --lam 0.1 --fidelity poisson --background 2"
    for command in ("deblur b.npy --psf psf.npy", "solve A.npz b.npy --shape 20x20"):
        assert main(f"{command} {flags}".split()) == 0
        assert distance(np.load("x.npy").ravel(), expected) < 1e-3
    assert main(f"deblur b.npy --psf psf.npy {flags} --fidelity 1".split()) == 2
    assert "--background needs" in capsys.readouterr().err


def test_a_dropped_count_may_be_anything():
    result = solve(np.ones((3, 1)), [4, -7, np.nan], lam=0, weights=[1, 0, 0], fidelity=Poisson(1))
    assert result.x == pytest.approx([3], rel=1e-4)
    assert pickle.loads(pickle.dumps(result)).fidelity == Poisson(1)


@pytest.mark.parametrize("n", [2, 30, 400])
@pytest.mark.parametrize("lam", [0, 1e-7])
def test_faint_means_beside_bright_ones_are_not_left_at_zero(rng, n, lam):
    counts = rng.poisson(np.resize([2.0, 400.0], n), (3, n))
    result = solve(np.tile(np.eye(n), (3, 1)), counts.ravel(), None, lam, fidelity=Poisson())
    assert result.converged and result.x == pytest.approx(counts.mean(0), rel=1e-3, abs=1e-3)


def test_an_unknown_that_only_zero_counts_see_is_zero():
    result = solve(np.eye(3), [0, 3, 0], None, 0, fidelity=Poisson())
    assert result.converged and result.x == pytest.approx([0, 3, 0])
