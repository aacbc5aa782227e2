"""Fast, inexact products change the time that a run takes, and not its answer."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from reference import distance, objective
from sgks_fast import SGKS, Discrepancy, IsotropicTV, Lp, problems, solve
from sgks_fast._operators import as_operator


@pytest.fixture(scope="module", params=["ct", "blur"])
def p(request):
    p = problems.ct(96, angles=120) if request.param == "ct" else problems.deblur(230)
    operator = as_operator(p.A, "A")
    assert operator.approximate().precision > operator.precision
    return p


def exact(A):
    return (
        sla.aslinearoperator(A)
        if sp.issparse(A)
        else sla.LinearOperator(A.shape, A.matvec, A.rmatvec)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"preconditioner": None},
        {"method": SGKS("srtt")},
        {"method": SGKS(refine=1, max_basis=30)},
    ],
    ids=str,
)
def test_ten_digits(p, options):
    lam = 10 * p.lam
    result = solve(p.A, p.b, p.L, lam, tol=1e-10, **options)
    gradient = p.A.T @ (p.A @ result.x - p.b) + lam * (p.L.T @ (p.L @ result.x))
    assert result.converged
    assert np.linalg.norm(gradient) < 1e-10 * np.linalg.norm(p.A.T @ p.b)
    assert result.objective == pytest.approx(objective(p.A, p.b, p.L, lam, result.x), rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "stop", [{"maxiter": 12}, {"callback": lambda state: state.iteration == 7}]
)
@pytest.mark.parametrize("method", ["sgks", SGKS(refine=None)], ids=str)
def test_the_objective_of_a_run_that_stops_early(p, stop, method):
    result = solve(p.A, p.b, p.L, p.lam, method=method, **stop)
    assert result.objective == pytest.approx(objective(p.A, p.b, p.L, p.lam, result.x), rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["weights", "tv", "robust", "discrepancy", "complex", "units"])
def test_the_same_answer_as_with_exact_products(p, rng, kind):
    b, options = p.b, {"lam": 10 * p.lam, "tol": 1e-7}
    options |= {
        "weights": {"weights": (rng.random(b.size) > 0.2) * (1 + rng.random(b.size))},
        "tv": {"penalty": IsotropicTV(0.05), "lam": p.lam},
        "robust": {"fidelity": Lp(1.5, 0.1)},
        "discrepancy": {"lam": Discrepancy(p.noise_norm)},
    }.get(kind, {})
    b = {"complex": b + 1j * b[::-1], "units": 1e-40 * b}.get(kind, b)
    ours, theirs = (solve(A, b, p.L, **options) for A in (p.A, exact(p.A)))
    assert ours.converged
    assert distance(ours.x, theirs.x) < 1e-4
    assert ours.objective == pytest.approx(
        theirs.objective, rel=1e-4 if kind == "discrepancy" else 1e-8
    )


@pytest.mark.parametrize("share", [1e-3, 0.5])
@pytest.mark.slow
def test_columns_in_small_units_are_not_rounded_away(rng, share):
    p = problems.ct(64, angles=240)
    units = np.where(rng.random(4096) < share, 1e-7, 1.0)
    A = sp.csr_array(p.A @ sp.diags_array(units))
    result = solve(A, p.A @ (1 + p.x_true), None, 0)
    assert result.converged
    assert distance(result.x * units, 1 + p.x_true) < 1e-4


def test_a_sketch_is_used_only_if_asked_for():
    p = problems.ct(48)
    for method, sketched in ((SGKS(), False), (SGKS("srtt"), True), (SGKS(sketch_size=90), True)):
        assert ("sketch" in solve(p.A, p.b, p.L, p.lam, method=method).timings) == sketched


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "gain"),
    [
        (lambda: problems.deblur(96, psf=np.outer(*[np.hanning(9)] * 2) / 16), 8),
        (lambda: problems.ct(96, angles=120), 1.5),
        (lambda: problems.seismic(48), 0.9),
        (lambda: problems.dynamic_ct(32), 0.9),
    ],
)
def test_the_spectral_preconditioner_helps_or_stands_down(make, gain):
    p = make()
    goal = 1.001 * solve(p.A, p.b, p.L, p.lam, tol=1e-4).objective
    counts = [
        solve(
            p.A, p.b, p.L, p.lam, preconditioner=choice, callback=lambda s: s.objective < goal
        ).iterations
        for choice in ("auto", None)
    ]
    assert gain * counts[0] <= counts[1]
