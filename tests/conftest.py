import os
from pathlib import Path

import numpy as np
import pytest

os.environ["MPLBACKEND"] = "Agg"

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def root():
    return ROOT


@pytest.fixture
def data():
    """The folder of outside reference data."""
    folder = Path(os.environ.get("SGKS_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no reference data: set SGKS_DATA to its folder")
    return folder


@pytest.fixture(params=[pytest.param("threaded", marks=pytest.mark.slow), "serial"])
def form(request):
    """Picks one of the two builds of a kernel."""
    return lambda kernel: kernel if request.param == "threaded" else kernel.serial


@pytest.fixture
def unfactorized(monkeypatch):
    """Treats a problem as one that is too large for any factorization."""
    monkeypatch.setattr("sgks_fast._preconditioners.costs._MEMORY_SHARE", 0)


@pytest.fixture(params=["exact", "scan"])
def search(request):
    """Each of the two ways to search for λ."""
    if request.param == "scan":
        request.getfixturevalue("unfactorized")


@pytest.fixture
def iterating(monkeypatch):
    """Takes the factorizations off the ladder, and leaves the other preconditioners."""
    from sgks_fast._plan import account

    monkeypatch.setattr(account, "LADDER", [rung for rung in account.LADDER if not rung.exact])
    for name in ("spectral", "margins"):
        monkeypatch.setattr(f"sgks_fast._preconditioners.{name}.CHEAP", 0)
