"""Programs and pickles written against a release keep working. `released/` describes it."""

import importlib
import inspect
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

from reference import distance
from sgks_fast import StopReason, solve
from sgks_fast._cli import main

RELEASED = Path(__file__).with_name("released")
INTERFACE = json.loads((RELEASED / "interface.json").read_text("utf-8"))


@pytest.mark.parametrize("name", [name for name in INTERFACE if "." in name])
def test_parameters_keep_their_names_and_places(name):
    """A name that ends in = was given by name only."""
    module, attribute = name.rsplit(".", 1)
    function = getattr(importlib.import_module(module), attribute)
    signature = inspect.signature(getattr(function, "py_func", function))
    placed = [each for each in INTERFACE[name] if not each.endswith("=")]
    named = {each.rstrip("="): each for each in INTERFACE[name]}
    bound = signature.bind(*placed, **{k: v for k, v in named.items() if v not in placed})
    assert bound.arguments == named
    assert signature.bind(**named).arguments == named


@pytest.mark.parametrize("command", ["solve", "demo"])
def test_flags_remain(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    flags = set(re.findall(r"--[a-z0-9-]+", capsys.readouterr().out))
    assert {flag.rstrip("=") for flag in INTERFACE[command]} <= flags


def test_stop_reasons_remain():
    assert {name.rstrip("=") for name in INTERFACE["StopReason"]} <= StopReason.__members__.keys()


def test_pickled_objects_load_and_solve():
    old = pickle.loads((RELEASED / "objects.pickle").read_bytes())
    before = old["result"]
    assert before.converged
    assert before.history.objective[-1] == before.objective
    assert before.criterion.lam.size == before.criterion.value.size
    now = solve(
        old["A"], old["b"], old["L"], old["rule"], method=old["method"], penalty=before.penalty
    )
    assert now.converged
    assert now.lam == pytest.approx(before.lam, rel=0.02)
    assert distance(now.x, before.x) < 1e-2
    assert np.array_equal(pickle.loads(pickle.dumps(now)).x, now.x)
