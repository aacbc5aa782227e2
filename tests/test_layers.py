"""The structure that docs/architecture.md describes."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import sgks_fast
from reference import difference_matrix, ill_posed
from sgks_fast import SGKS, Lp, _solve, solve
from sgks_fast._linalg.space import Space

LAYERS = """_types _runtime _linalg _input.checks _terms _result _options _operators _input
_preconditioners _methods _rules _solve _frames problems diagnostics plots compat _files
__version__ _cli __main__""".split()  # noqa: SIM905


def layer(name):
    matches = [each for each in LAYERS if f"{name}.".startswith(f"sgks_fast.{each}.")]
    return LAYERS.index(max(matches, key=len))


def test_imports_point_one_way():
    root, upwards = Path(sgks_fast.__file__).parent, []
    for path in set(root.rglob("*.py")) - {root / "__init__.py"}:
        package = ".".join(path.parent.relative_to(root.parent).parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                source = resolve_name("." * node.level + (node.module or ""), package)
                names = [f"{source}.{alias.name}" for alias in node.names]
                upwards += [(path, n) for n in names if layer(n) > layer(f"{package}.{path.stem}")]
    assert not upwards


class Twice(Space):
    """As if a second process held the same entries."""

    def sum(self, partial):
        return 2 * partial


@pytest.mark.parametrize(
    "options",
    [
        {"method": "gks"},
        {"method": "cg"},
        {"method": SGKS(sketch=None, max_basis=6)},
        {"method": "hybrid-lsqr", "L": None},
        {"penalty": Lp(1, 0.1), "fidelity": Lp(1.5, 0.1)},
    ],
    ids=str,
)
def test_every_long_sum_goes_through_the_space(monkeypatch, options):
    (A, b), L = ill_posed(40, 30), difference_matrix((30,))
    A, common = (
        sp.csr_array(A),
        {"lam": 1e-3, "tol": 0, "maxiter": 8, "preconditioner": None} | options,
    )
    L = common.pop("L", L)
    double = None if L is None else sp.block_diag([L, L])
    whole = solve(sp.block_diag([A, A]), np.tile(b, 2), double, x_true=np.ones(60), **common)

    def prepare(*arguments, original=_solve.prepare, **keywords):
        problem = original(*arguments, **keywords)
        for operator in (problem.A, problem.L):
            operator.range, operator.domain = map(Twice, operator.shape)
        return problem

    monkeypatch.setattr(_solve, "prepare", prepare)
    half = solve(A, b, L, x_true=np.ones(30), **common)
    for name, values in vars(whole.history).items():
        assert_allclose(getattr(half.history, name), values, rtol=1e-6, err_msg=name)
