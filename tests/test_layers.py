"""The structure that docs/architecture.md describes."""

import ast
import re
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import sgks_fast
import sgks_kernels
from reference import difference_matrix, ill_posed
from sgks_fast import SGKS, Lp, _call, solve
from sgks_fast._linalg.space import Space
from sgks_fast._objective import Term
from sgks_fast._preconditioners import Inverse

LAYERS = {
    sgks_fast: """_types _warn _runtime _checks _linalg _options _operators _input _objective
    _terms _noise _preconditioners _plan _result _methods _rules _call _nonlinear _batch
    _uncertainty _solve _frames problems __init__ diagnostics plots compat _files tomography imaging
    _cli __main__""",
    sgks_kernels: "compiling dense grids sparse sketches projectors terms serial __init__",
}
ASKING = "isinstance", "issubclass", "type", "getattr", "hasattr"
each_package = pytest.mark.parametrize("package", LAYERS, ids=lambda package: package.__name__)


@cache
def modules(package):
    """The syntax tree of each, by its dotted name within the package."""
    root = Path(package.__file__).parent
    return {
        ".".join(path.relative_to(root).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
        for path in root.rglob("*.py")
    }


@cache
def imports(package):
    """The modules that each imports, wherever it does so."""
    trees, graph = modules(package), {}
    for name, tree in trees.items():
        graph[name] = set()
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.level:
                source = name.split(".")[: -node.level] + (node.module or "").split(".")
                for alias in node.names:
                    paths = [*source, alias.name], [*source, alias.name, "__init__"]
                    paths += source, [*source, "__init__"]
                    found = (".".join(filter(None, path)) for path in paths)
                    graph[name].add(next(each for each in found if each in trees))
    return graph


@each_package
def test_imports_point_one_way(package):
    order, graph = LAYERS[package].split(), imports(package)
    layer = {name: order.index(name.split(".")[0]) for name in graph}
    assert not [(a, b) for a in graph for b in graph[a] if layer[b] > layer[a]]


@each_package
def test_no_import_comes_back_round(package):
    graph = imports(package)
    assert set(TopologicalSorter(graph).static_order()) == set(graph)  # A cycle would raise.


def test_no_test_imports_the_benchmarks(root):
    pattern = re.compile(r"^\s*(from|import) asv_benchmarks", re.M)
    files = list((root / "tests").rglob("*.py"))
    assert len(files) > 40 and not [
        path for path in files if pattern.search(path.read_text("utf-8"))
    ]


def family(kind):
    return {kind.__name__}.union(*map(family, kind.__subclasses__()))


def test_only_the_objective_knows_its_terms():
    kinds = family(Term) - {"Term", "Kink"}
    for name, tree in modules(sgks_fast).items():
        used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        assert name.startswith("_objective") or not used & kinds, name


def test_only_a_point_writes_to_a_point():
    for name, tree in modules(sgks_fast).items():
        for node in ast.walk(tree):
            if isinstance(getattr(node, "ctx", None), ast.Store):
                assert not re.search(r"point\.", ast.unparse(node)), name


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
    A = sp.csr_array(A)
    common = {"lam": 1e-3, "tol": 0, "maxiter": 8, "preconditioner": None} | options
    L = common.pop("L", L)
    double = None if L is None else sp.block_diag([L, L])
    whole = solve(sp.block_diag([A, A]), np.tile(b, 2), double, x_true=np.ones(60), **common)

    def prepare(*arguments, original=_call.prepare, **keywords):
        problem = original(*arguments, **keywords)
        for operator in (problem.A, problem.L):
            operator.range, operator.domain = map(Twice, operator.shape)
        return problem

    monkeypatch.setattr(_call, "prepare", prepare)
    half = solve(A, b, L, x_true=np.ones(30), **common)
    for name, values in vars(whole.history).items():
        assert_allclose(getattr(half.history, name), values, rtol=1e-6, err_msg=name)


def test_only_the_plan_writes_to_the_account():
    writes = re.compile(r"account\b.*\.(work|pay|open|run_late|best|exact)\(")
    found = set()
    for name, tree in modules(sgks_fast).items():
        for node in ast.walk(tree):
            stores = isinstance(getattr(node, "ctx", None), ast.Store)
            if stores and re.search(r"(account|preconditioner)\.", ast.unparse(node)):
                found.add(name)
            if isinstance(node, ast.Call) and writes.search(ast.unparse(node.func) + "("):
                found.add(name)
    assert {name.split(".")[0] for name in found} == {"_plan"}


def test_nothing_asks_for_the_class_of_an_inverse():
    asks = re.compile(rf"\b({'|'.join(family(Inverse))}|inverse|factor)\b")
    assert asks.search("isinstance(x, Woodbury)") and asks.search("type(self.inverse)")
    for name, tree in modules(sgks_fast).items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ASKING:
                assert not asks.search(ast.unparse(node)), name
