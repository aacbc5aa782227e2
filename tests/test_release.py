"""Programs and pickles written against a release keep working. `released/` describes each."""

import importlib
import inspect
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

from reference import distance
from sgks_fast import StopReason, check_adjoint, solve
from sgks_fast._cli import main

RELEASED = Path(__file__).with_name("released")
INTERFACES = {
    folder.name: json.loads((folder / "interface.json").read_text("utf-8"))
    for folder in sorted(RELEASED.iterdir())
}
each_release = pytest.mark.parametrize("release", INTERFACES)


def entries(wanted):
    """Each release's lists for the names that are wanted."""
    return [
        pytest.param(name, words, id=f"{release} {name}")
        for release, interface in INTERFACES.items()
        for name, words in interface.items()
        if wanted(name)
    ]


@pytest.mark.parametrize(("name", "parameters"), entries(lambda name: "." in name))
def test_parameters_keep_their_names_and_places(name, parameters):
    """A name that ends in = was given by name only."""
    module, attribute = name.rsplit(".", 1)
    function = getattr(importlib.import_module(module), attribute)
    signature = inspect.signature(getattr(function, "py_func", function))
    placed = [each for each in parameters if not each.endswith("=")]
    named = {each.rstrip("="): each for each in parameters}
    bound = signature.bind(*placed, **{k: v for k, v in named.items() if v not in placed})
    assert bound.arguments == named
    assert signature.bind(**named).arguments == named


@pytest.mark.parametrize(
    ("command", "released"), entries(lambda name: re.fullmatch("[a-z]+", name))
)
def test_flags_remain(command, released, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    flags = set(re.findall(r"--[a-z0-9-]+", capsys.readouterr().out))
    assert {flag.rstrip("=") for flag in released} <= flags


@each_release
def test_stop_reasons_remain(release):
    names = INTERFACES[release]["StopReason"]
    assert {name.rstrip("=") for name in names} <= StopReason.__members__.keys()


@each_release
def test_pickled_objects_load_and_solve(release):
    old = pickle.loads((RELEASED / release / "objects.pickle").read_bytes())
    before = old["result"]
    assert before.converged
    assert before.history.objective[-1] == before.objective
    assert before.criterion.lam.size == before.criterion.value.size
    assert before.plan is None or "method: " in str(before.plan)
    options = {"method": old["method"], "penalty": before.penalty} | old.get("options", {})
    now = solve(old["A"], old["b"], old["L"], old["rule"], **options)
    assert now.converged
    assert now.lam == pytest.approx(before.lam, rel=0.02)
    assert distance(now.x, before.x) < 1e-2
    assert np.array_equal(pickle.loads(pickle.dumps(now)).x, now.x)
    for operator in (each for each in old.get("others", ()) if hasattr(each, "matvec")):
        assert check_adjoint(operator) < 1e-6 < np.abs(operator @ np.ones(operator.shape[1])).max()
