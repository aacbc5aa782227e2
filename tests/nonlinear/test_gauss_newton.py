"""Nonlinear models, against SciPy's optimisers."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sgks_fast import (
    Discrepancy,
    Gradient,
    IsotropicTV,
    Lp,
    Nonlinear,
    Poisson,
    Solver,
    StopReason,
    problems,
    solve,
    solve_path,
)

N, LAM = 40, 0.02
D = np.diff(np.eye(N), axis=0)


class Saturating:
    """A blur of exp(x). It keeps the points that it was given."""

    def __init__(self, seed=0, form=np.asarray, noise=0.01):
        places, rng = np.linspace(0, 1, N), np.random.default_rng(seed)
        self.K = np.exp(-(((np.linspace(0, 1, 60)[:, None] - places) / 0.06) ** 2)) / 4
        self.x = 1.5 * np.sin(rng.uniform(4, 8) * places) + 0.3
        self.noise = noise * rng.standard_normal(60)
        self.b, self.seen, self.form = self.K @ np.exp(self.x) + self.noise, [], form
        self.model = Nonlinear(self.forward, self.jacobian)

    def forward(self, x):
        self.seen.append(x.copy())
        with np.errstate(over="ignore", invalid="ignore"):
            return self.K @ np.exp(x)

    def jacobian(self, x):
        assert np.array_equal(x, self.seen[-1])
        return self.form(self.K * np.exp(np.minimum(x, 300)))

    def least(self, x0, lam=LAM, W=1.0, reference=0.0, **options):
        def residual(x):
            rest = self.K @ np.exp(x) - self.b
            return np.r_[W @ rest if np.ndim(W) == 2 else W * rest, lam**0.5 * D @ (x - reference)]

        return scipy.optimize.least_squares(residual, x0, xtol=1e-13, ftol=1e-13, **options).x


def assert_near(result, x):
    assert result.converged and not result.proven
    assert norm(result.x - x) <= min(3.2e-3, 3 * result.error + 1e-6) * norm(x)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("start", [-6, 0, 5])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
def test_it_finds_the_minimiser_and_never_rises(form, start, seed):
    p, x0 = Saturating(seed, form), np.full(N, float(start))
    result = solve(p.model, p.b, Gradient(N), LAM, x0=x0)
    assert_near(result, p.least(result.x))
    assert (x0 == start).all() and (np.diff(result.history.objective) < 0).all()
    assert result.evaluations == len(p.seen) == len({x.tobytes() for x in p.seen}) < 30
    value = norm(p.K @ np.exp(result.x) - p.b) ** 2 + LAM * norm(D @ result.x) ** 2
    assert result.objective == pytest.approx(value, rel=1e-12)
    assert "Gauss–Newton" in str(result.plan) and result.timings["forward"] > 0


def test_a_linear_model_gives_the_linear_solution():
    p = problems.ct(40)
    model = Nonlinear(lambda x: p.A @ x, lambda x: p.A)
    result = solve(model, p.b, p.L, p.lam)
    assert_near(result, solve(p.A, p.b, p.L, p.lam, tol=1e-12).x)
    assert result.evaluations <= 4


@pytest.mark.parametrize("whitened", [False, True])
def test_weights_and_a_reference(rng, whitened):
    p, reference = Saturating(), np.cos(np.arange(N) / 5)
    W = np.eye(60) + 0.3 * np.eye(60, k=1) if whitened else rng.random(60) * (np.arange(60) % 7 > 0)
    result = solve(p.model, p.b, D, LAM, weights=W, reference=reference)
    assert np.array_equal(p.seen[0], reference)
    assert_near(result, p.least(result.x, W=W, reference=reference))


def test_a_dropped_datum_may_be_nan_in_the_model_too():
    p, kept = Saturating(), np.arange(60) != 9
    model = Nonlinear(lambda x: np.where(kept, p.forward(x), np.nan), p.jacobian)
    result = solve(model, np.ma.array(p.b, mask=~kept), D, LAM)
    assert_near(result, p.least(result.x, W=1.0 * kept))


def test_a_joint_inversion():
    p = Saturating()
    model = Nonlinear(
        lambda x: np.split(p.forward(x), [25]), lambda x: np.split(p.jacobian(x), [25])
    )
    result = solve(model, np.split(p.b, [25]), D, LAM, weights=[3.0, None])
    assert_near(result, p.least(result.x, W=np.where(np.arange(60) < 25, 3.0, 1.0)))


@pytest.mark.parametrize("reference", [None, np.linspace(-0.1, 0.7, N)])
def test_the_model_never_sees_an_x_outside_the_bounds(reference):
    p = Saturating()
    result = solve(
        p.model, p.b, D, LAM, x0=np.full(N, 9.0), bounds=(-0.5, 1.3), reference=reference
    )
    assert np.min(p.seen) == -0.5 and np.max(p.seen) == 1.3
    shift = 0.0 if reference is None else reference
    assert_near(result, p.least(result.x, reference=shift, bounds=(-0.5, 1.3)))


@pytest.mark.parametrize("bounds", [None, (-1, 1.5)])
def test_nor_one_that_breaks_a_constraint(bounds):
    p, C, d = Saturating(), np.vstack([np.ones(N), np.eye(N)[3]]), np.array([9.0, 1.2])
    equal = LinearConstraint(C, d, d)
    result = solve(p.model, p.b, D, LAM, constraints=equal, bounds=bounds)
    assert np.allclose(p.seen @ C.T, d, atol=1e-8)
    assert result.evaluations < 40  # They leave a large residual, on which plain steps take 77.
    want = scipy.optimize.minimize(
        lambda x: norm(p.K @ np.exp(x) - p.b) ** 2 + LAM * norm(D @ x) ** 2,
        result.x,
        method="SLSQP",
        constraints=equal,
        bounds=bounds and [bounds] * N,
        options={"ftol": 1e-15, "maxiter": 500},
    )
    assert_near(result, want.x)


def power(t, term):
    return (
        t @ t
        if term is None
        else 2 / getattr(term, "p", 1) * np.sum(np.hypot(t, term.eps) ** getattr(term, "p", 1))
    )


@pytest.mark.parametrize(
    "terms",
    [
        {"penalty": Lp(1)},
        {"penalty": IsotropicTV()},
        {"fidelity": Lp(1)},
        {"fidelity": Lp(1.5), "penalty": Lp(1.2)},
    ],
)
def test_other_terms(terms):
    p = Saturating()
    p.b[::13] += 2.0 * ("fidelity" in terms)
    result = solve(p.model, p.b, Gradient(N), 0.1, **terms)

    def objective(x):
        rough = np.r_[D @ x, [0.0] * isinstance(result.penalty, IsotropicTV)]
        return power(p.K @ np.exp(x) - p.b, result.fidelity) + 0.1 * power(rough, result.penalty)

    assert result.objective == pytest.approx(objective(result.x), rel=1e-10)
    assert (np.diff(result.history.objective) < 0).all()
    assert_near(result, scipy.optimize.minimize(objective, result.x, tol=1e-10).x)


def test_transmitted_photons(rng):
    K, x = Saturating().K, 1 + np.sin(np.arange(N) / 5)
    counts = rng.poisson(300 * np.exp(-K @ x) + 2)
    model = Nonlinear(lambda x: 300 * np.exp(-K @ x), lambda x: -300 * np.exp(-K @ x)[:, None] * K)
    result = solve(model, counts, D, 5.0, fidelity=Poisson(2.0))

    def objective(x):
        means = model.forward(x) + 2
        return 2 * np.sum(means - counts + counts * np.log(counts / means)) + 5 * norm(D @ x) ** 2

    assert result.objective == pytest.approx(objective(result.x), rel=1e-10)
    assert_near(
        result, scipy.optimize.minimize(objective, result.x, bounds=[(0, None)] * N, tol=1e-14).x
    )


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("kind", [float, complex])
def test_complex_data_leaves_a_real_x_real(rng, form, kind):
    K = rng.standard_normal((30, 8)) + 1j * rng.standard_normal((30, 8))
    x = rng.random(8) + (0.3j if kind is complex else 0)
    model = Nonlinear(lambda x: K @ np.exp(x), lambda x: form(K * np.exp(x)))
    result = solve(model, model.forward(x), lam=0, x0=np.zeros(8, kind))
    assert result.x.dtype == kind
    assert_near(result, x)


@pytest.mark.filterwarnings("ignore:lam = .* is doubtful")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rule", ["auto", "gcv", "lcurve", "discrepancy"])
@pytest.mark.parametrize("options", [{}, {"bounds": (-2, 1.9)}], ids=["free", "bounded"])
def test_rules(rule, seed, options):
    p = Saturating(seed, noise=0.03)
    lam = Discrepancy(norm(p.noise)) if rule == "discrepancy" else rule
    result, calls = solve(p.model, p.b, D, lam, **options), len(p.seen)
    assert_near(result, p.least(result.x, result.lam, **options))
    assert calls < 15 and result.criterion is not None
    path = solve_path(p.model, p.b, D, np.geomspace(1e-4, 10, 11), **options)
    assert norm(result.x - p.x) < 3 * min(norm(each.x - p.x) for each in path)
    if rule == "discrepancy":
        assert norm(p.K @ np.exp(result.x) - p.b) == pytest.approx(1.01 * norm(p.noise), rel=1e-3)
    steps = pairwise(zip(result.history.lam, result.history.objective, strict=True))
    assert all(after[1] <= before[1] for before, after in steps if before[0] == after[0])


@pytest.mark.parametrize("factor", [1e-3, 1e4])
def test_a_discrepancy_out_of_reach(factor):
    p = Saturating()
    result = solve(p.model, p.b, D, Discrepancy(factor * norm(p.noise)))
    assert result.stop_reason is StopReason.DISCREPANCY_UNREACHABLE and result.evaluations < 20


def test_a_path_goes_on_from_lam_to_lam():
    p, lams = Saturating(), [1e-3, 1.0, 0.03]
    for lam, result in zip(lams, solve_path(p.model, p.b, D, lams), strict=True):
        assert_near(result, p.least(result.x, lam))
    assert len(p.seen) == len({x.tobytes() for x in p.seen})


def valley(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def decays(x, t=np.linspace(0, 3e-3, 30)):  # noqa: B008
    return x[0] * np.exp(-x[1] * t) + x[2]


def large_residual(x, i=np.arange(1, 11)):  # noqa: B008
    return 2 + 2 * i - np.exp(i * x[0]) - np.exp(i * x[1])


def differenced(f):
    return Nonlinear(
        f, lambda x: np.transpose([f(x + 1e-30j * e).imag / 1e-30 for e in np.eye(x.size)])
    )


@pytest.mark.parametrize(
    ("f", "b", "x0", "want"),
    [
        (valley, [0, 0], [-1.2, 1], [1, 1]),
        (valley, [0, 0], [-6, 5], [1, 1]),
        (decays, decays([2e-6, 900, 1e-7]), [1e-6, 300, 0], [2e-6, 900, 1e-7]),
        (decays, decays([2e9, 900, 1e7]), [1e9, 3000, 0], [2e9, 900, 1e7]),
        (np.arctan, [0.5], [30.0], [np.tan(0.5)]),
    ],
)
def test_curve_fits_without_a_penalty(f, b, x0, want):
    with np.errstate(over="ignore", invalid="ignore"):
        result = solve(differenced(f), b, lam=0, x0=x0)
    assert result.converged and np.allclose(result.x, want, rtol=2e-3, atol=0)


def test_a_singular_minimiser_is_approached_and_not_misreported():
    """Jennrich and Sampson's function, whose two columns are equal at the least value of 124.36."""
    with np.errstate(over="ignore", invalid="ignore"):
        result = solve(differenced(large_residual), np.zeros(10), lam=0, x0=[0.3, 0.4])
    assert result.objective == pytest.approx(124.3622, abs=0.01)
    assert result.stop_reason is not StopReason.WRONG_JACOBIAN


@pytest.mark.parametrize("outside", [np.nan, np.inf, 1e200, 1j])
def test_a_step_out_of_the_models_range_is_shortened(outside):
    def forward(x):
        return np.log(x) if (x > 0).all() else np.full(2, outside)

    result = solve(Nonlinear(forward, lambda x: np.diag(1 / x)), [-5, 0], lam=0, x0=[3.0, 3.0])
    assert result.converged and np.allclose(result.x, [np.exp(-5), 1], rtol=1e-3)


def test_a_minimiser_beyond_that_range_is_no_convergence():
    model = Nonlinear(lambda x: np.where(x > 1, x, np.nan), lambda x: np.eye(1))
    result = solve(model, [0.0], lam=0, x0=[2.0])
    assert result.stop_reason is StopReason.NO_DESCENT and 1 < result.x[0] < 1.01


@pytest.mark.parametrize(
    "spoil",
    [
        lambda J, x: -J,
        lambda J, x: 2 * J,
        lambda J, x: J / 10,
        lambda J, x: 1.05 * J,
        lambda J, x: 0 * J,
        lambda J, x: J / np.exp(x),  # The chain rule is forgotten.
        lambda J, x: J[:, ::-1],
        lambda J, x: J * np.where(np.arange(N) < 30, 1, 1.5),
    ],
)
@pytest.mark.parametrize("lam", [LAM, "auto"])
def test_a_wrong_jacobian_is_named(spoil, lam):
    p = Saturating()
    model = Nonlinear(p.forward, lambda x: spoil(p.jacobian(x), x))
    with pytest.warns(UserWarning, match="Jacobian does not match"):
        result = solve(model, p.b, D, lam)
    assert result.stop_reason is StopReason.WRONG_JACOBIAN and result.error == np.inf
    assert result.evaluations < 40


def test_so_is_a_transpose_that_is_right_only_at_the_start():
    p = Saturating()

    def jacobian(x):
        return LinearOperator(
            p.K.shape, lambda v: p.K @ (np.exp(x) * v), lambda r: r @ p.K, dtype=float
        )

    with pytest.raises(ValueError, match=r"jacobian\(x\).rmatvec is not the transpose"):
        solve(Nonlinear(p.forward, jacobian), p.b, D, LAM)


@pytest.mark.parametrize("digits", [np.float32, float])
def test_rounding_and_finite_differences_are_no_wrong_jacobian(digits):
    p = Saturating()

    def forward(x):
        return p.K.astype(digits) @ np.exp(x.astype(digits))

    model = Nonlinear(forward, lambda x: p.K * np.exp(x) * np.expm1(1e-3) / 1e-3)
    result = solve(model, p.b, D, LAM, tol=1e-9)
    assert result.converged and norm(result.x - p.least(result.x)) < 1e-3 * norm(result.x)


def test_a_run_from_the_solution_ends_there():
    p = Saturating()
    again = solve(p.model, p.b, D, LAM, x0=(x := solve(p.model, p.b, D, LAM, tol=1e-8).x))
    assert again.converged and again.evaluations <= 2 and np.array_equal(again.x, x)


def test_watching_goes_by_outer_steps(capsys):
    p, states = Saturating(), []
    plain = solve(p.model, p.b, D, LAM)
    watched = solve(p.model, p.b, D, LAM, callback=states.append, x_true=p.x, progress=True)
    assert np.array_equal(plain.x, watched.x) and plain.evaluations == watched.evaluations
    assert [state.iteration for state in states] == list(range(plain.iterations + 1))
    assert np.array_equal([state.objective for state in states], plain.history.objective)
    assert watched.history.rre[-1] == pytest.approx(norm(plain.x - p.x) / norm(p.x))
    assert f"iteration {plain.iterations}" in capsys.readouterr().err
    J = p.K * np.exp(plain.x)
    gradient = J.T @ (J.sum(1) - p.b) + LAM * D.T @ D @ plain.x
    assert plain.history.gradient_norm[-1] == pytest.approx(norm(gradient), rel=1e-6)

    stopped = solve(p.model, p.b, D, LAM, callback=lambda state: state.iteration == 1)
    short = solve(p.model, p.b, D, LAM, maxiter=1)
    assert (stopped.stop_reason, short.stop_reason) == (StopReason.CALLBACK, StopReason.MAXITER)
    assert np.array_equal(stopped.x, states[1].x) and np.array_equal(short.x, states[1].x)


@pytest.mark.parametrize("where", ["forward", "jacobian"])
def test_ctrl_c_keeps_the_last_step(where):
    p, states = Saturating(), []

    def interrupted(x):
        if len(states) == 3:
            raise KeyboardInterrupt
        return getattr(p, where)(x)

    model = Nonlinear(**vars(p.model) | {where: interrupted})
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(model, p.b, D, LAM, callback=states.append)
    result = caught.value.result
    assert result.stop_reason is StopReason.INTERRUPTED and result.iterations == len(states) - 1
    assert np.array_equal(result.x, states[-1].x)


def test_a_model_may_spoil_its_argument_and_reuse_its_result():
    p, out = Saturating(), np.empty(60)

    def forward(x):
        out[:], x[:] = p.forward(x), np.nan
        return out

    result = Solver(Nonlinear(forward, p.jacobian), D).solve(p.b, LAM)
    assert np.array_equal(result.x, solve(p.model, p.b, D, LAM).x)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"L": None}, "needs x0"),
        ({"keep_basis": True}, "keep_basis"),
        ({"b": np.ones(7)}, "b has 7 entries"),
        ({"x0": np.full(N, 1e3)}, r"forward\(x0\) has non-finite"),
        ({"A": Nonlinear(np.exp, lambda x: np.eye(3))}, r"jacobian\(x\) has shape \(3, 3\)"),
        ({"A": Nonlinear(np.exp, lambda x: np.eye(N) * np.nan)}, r"jacobian\(x\) has non-finite"),
    ],
)
def test_bad_input(change, message):
    p = Saturating()
    with pytest.raises(ValueError, match=message):
        solve(**{"A": p.model, "b": p.b, "L": D, "lam": LAM} | change)
