"""`result.plan` says what ran."""

import dataclasses
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

from sgks_fast import SGKS, Discrepancy, Lp, problems, solve, solve_path

SMALL, LARGE = problems.ct(16), problems.ct(96, angles=120)


@pytest.mark.parametrize(
    ("p", "options", "words"),
    [
        (
            LARGE,
            {},
            ["method: conjugate gradients", "no sketch", "cosine", "single", "λ was given"],
        ),
        (
            LARGE,
            {"method": "gks", "maxiter": 12},
            ["Algorithm 1", "15 columns", "A as it is given"],
        ),
        (LARGE, {"method": SGKS(refine=None, sketch_size=99), "maxiter": 5}, ["Algorithm 2", "99"]),
        (LARGE, {"bounds": (0, None)}, ["nonlinear", "bounds"]),
        (LARGE, {"lam": "gcv"}, ["rule: GCV, by a scan"]),
        (LARGE, {"lam": Discrepancy(LARGE.noise_norm)}, ["rule: the discrepancy principle"]),
        (LARGE, {"preconditioner": lambda v: v}, ["preconditioner: the one given"]),
        (LARGE, {"preconditioner": None}, ["preconditioner: none"]),
        (SMALL, {"lam": "auto"}, ["guarded GCV, for every λ at once"]),
        (SMALL, {"penalty": Lp(1), "method": "gks"}, ["MM-GKS"]),
        (SMALL, {"method": "rlsqr", "L": None}, ["hybrid LSQR", "sketches"]),
    ],
)
def test_it_names_what_ran(p, options, words):
    result = solve(**{"A": p.A, "b": p.b, "L": p.L, "lam": p.lam} | options)
    text = str(result.plan)
    assert [word for word in words if word not in text] == []
    lines = text.splitlines()
    assert [line.split(":")[0] for line in lines[:4]] == [
        "method",
        "preconditioner",
        "products",
        "rule",
    ]
    plan = result.plan
    choices = [plan.method, plan.preconditioner, plan.products, plan.rule]
    choices += [choice for *_, choice in plan.changes]
    assert len(lines) == len(choices) < 9
    assert len({choice.why for choice in choices}) == len(choices)
    assert all(len(choice.why.split()) > 2 for choice in choices)


def test_it_tells_of_a_change_during_the_run(rng):
    A = sp.diags_array(
        np.exp(-(np.arange(-4, 5) ** 2) / 6), offsets=range(-4, 5), shape=(20000,) * 2
    )
    result = solve(A, rng.standard_normal(20000), lam=1e-9)
    ((iteration, topic, choice),) = result.plan.changes
    assert 0 < iteration <= result.iterations and topic == "preconditioner"
    assert f"from iteration {iteration}: a banded Cholesky factor" in str(result.plan)
    assert result.plan.preconditioner != choice


def test_it_is_frozen_and_pickles():
    plan = solve_path(SMALL.A, SMALL.b, SMALL.L, [1, 2])[0].plan
    assert pickle.loads(pickle.dumps(plan)) == plan
    with pytest.raises(dataclasses.FrozenInstanceError):
        plan.columns = 1


@pytest.mark.parametrize(
    ("make", "size", "pays"),
    [(problems.seismic, 48, False), (problems.seismic, 64, False), (problems.ct, 100, True)],
)
def test_cosine_transforms_run_only_where_they_save_iterations(unfactorized, make, size, pays):
    p = make(size)
    assert ("cosine" in str(solve(p.A, p.b, p.L, p.lam, maxiter=30).plan)) == pays


@pytest.mark.parametrize("L", [None, SMALL.L], ids=["identity", "gradient"])
@pytest.mark.parametrize("lam", [1e3, 1e-6, "auto"])
def test_watching_a_run_changes_nothing(capsys, L, lam):
    plain, seen = solve(SMALL.A, SMALL.b, L, lam), []
    options = {"callback": seen.append, "x_true": SMALL.x_true, "progress": True}
    watched = solve(SMALL.A, SMALL.b, L, lam, **options)
    assert np.array_equal(watched.x, plain.x) and watched.plan == plain.plan
    assert [state.iteration for state in seen] == list(range(plain.iterations + 1))
    errors = [np.linalg.norm(state.x - SMALL.x_true) for state in seen]
    assert watched.history.rre * np.linalg.norm(SMALL.x_true) == pytest.approx(errors)
    assert capsys.readouterr().err.count("\n") == 1


def test_a_callback_or_an_interrupt_ends_a_small_run():
    def interrupt(state):
        if state.iteration == 2:
            raise KeyboardInterrupt

    stopped = solve(SMALL.A, SMALL.b, lam=1.0, callback=lambda state: state.iteration == 2)
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(SMALL.A, SMALL.b, lam=1.0, callback=interrupt)
    reached = caught.value.result
    assert (stopped.stop_reason.name, reached.stop_reason.name) == ("CALLBACK", "INTERRUPTED")
    assert stopped.iterations == 2 and np.array_equal(stopped.x, reached.x)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"lam": Discrepancy(SMALL.noise_norm)},
        {"lam": 0.1, "penalty": Lp(1), "fidelity": Lp(1.5)},
    ],
    ids=["auto", "discrepancy", "other terms"],
)
def test_a_sketch_that_is_asked_for_is_used(options):
    used = []

    def sketch(size, length, rng):
        S = rng.standard_normal((size, length)) / size**0.5
        return SimpleNamespace(shape=S.shape, dtype=float, matvec=lambda v: used.append(1) or S @ v)

    sketched = solve(SMALL.A, SMALL.b, SMALL.L, method=SGKS(sketch, 40), **options)
    plain = solve(SMALL.A, SMALL.b, SMALL.L, **options)
    assert sketched.converged and len(used) > sketched.iterations > 0
    assert "sketches of 40 and 40 rows" in str(sketched.plan)
    assert sketched.lam == pytest.approx(plain.lam, rel=1e-2)
    assert np.linalg.norm(sketched.x - plain.x) < 6e-3 * np.linalg.norm(plain.x)


@pytest.mark.parametrize("options", [{"lam": 0.1}, {}, {"lam": 0.1, "bounds": (0, None)}], ids=str)
def test_no_preconditioner_means_no_factorization(monkeypatch, options):
    for name in ("cholesky.Cholesky", "gsvd.GSVD"):
        monkeypatch.setattr(f"sgks_fast._preconditioners.{name}.__init__", None)
    assert solve(SMALL.A, SMALL.b, SMALL.L, preconditioner=None, **options).converged


def test_a_starting_basis_is_not_dropped_in_silence():
    with pytest.raises(ValueError, match="start cannot be used with bounds"):
        solve(SMALL.A, SMALL.b, SMALL.L, 0.1, method=SGKS(start=5), bounds=(0, None))
