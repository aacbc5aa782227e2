"""The one rule, on a ladder of our own."""

import numpy as np
import pytest

from sgks_fast import problems, solve, solve_path
from sgks_fast._plan import account
from sgks_fast._preconditioners import Inverse, Rung

P = problems.ct(20)


class Plain(Inverse):
    name, why = "a plain inverse", "this test offers it"

    def __init__(self, model, lam):
        A, L = model.problem.A.toarray(), model.problem.L.toarray()
        self._matrix = np.linalg.inv(A.T @ A + lam * L.T @ L)

    def _vector(self, lam, v):
        return self._matrix @ v


def offer(monkeypatch, iterations, build=Plain):
    """A ladder with one rung above the ground. Returns the values of λ that it is built for."""
    built = []
    rung = Rung(
        lambda model, *_: iterations * model.costs.iteration,
        lambda model, lam, _: built.append(lam) or build(model, lam),
    )
    monkeypatch.setattr(account, "LADDER", (account.LADDER[0], rung))
    return built


@pytest.mark.parametrize("price", [20, 50])
def test_a_new_rung_is_bought_once_the_work_has_reached_its_price(monkeypatch, price):
    built = offer(monkeypatch, price)
    result = solve(P.A, P.b, P.L, 1e-5)
    ((iteration, _, choice),) = result.plan.changes
    assert result.converged and built == [1e-5] and choice.name == Plain.name
    assert price - account._EASY <= iteration <= 1.25 * price


def test_an_easy_problem_buys_nothing(monkeypatch):
    built = offer(monkeypatch, 200)
    assert solve(P.A, P.b, P.L, 10.0).converged and not built


def test_a_stale_inverse_serves_until_it_is_earned_again(monkeypatch):
    built, lams = offer(monkeypatch, 30), np.geomspace(1e2, 1e-4, 12)
    results = solve_path(P.A, P.b, P.L, lams)
    assert all(each.converged for each in results) and Plain.name in str(results[-1].plan)
    assert 1 < len(built) <= (sum(each.iterations for each in results) + account._EASY) / 30


def test_a_rung_that_declines_is_asked_ever_more_seldom(monkeypatch):
    asked = offer(monkeypatch, 10, lambda *_: None)
    result = solve(P.A, P.b, P.L, 1e-5)
    assert 2 < len(asked) <= np.log2(result.iterations)
