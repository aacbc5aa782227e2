"""`sgks solve --std`."""

import numpy as np
import pytest
import scipy.io

from sgks_fast._cli import main


@pytest.fixture(autouse=True)
def problem(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    A, b = rng.standard_normal((30, 8)), rng.standard_normal(30)
    np.savez("p.npz", A=A, b=b)
    return A, b


@pytest.mark.parametrize("name", ["s.npy", "s.mat"])
def test_it_writes_the_standard_deviations(problem, name):
    A, b = problem
    assert main(["solve", "p.npz", "--lam", "2", "--std", name, "--quiet"]) == 0
    inverse = np.linalg.inv(A.T @ A + 2 * np.eye(8))
    variance = np.sum((A @ np.load("x.npy") - b) ** 2) / (30 - np.trace(inverse @ A.T @ A))
    std = np.load(name) if name == "s.npy" else scipy.io.loadmat(name)["std"].ravel()
    assert np.allclose(std**2, variance * inverse.diagonal(), rtol=1e-4)


@pytest.mark.parametrize("flags", ["--std x.npy", "--std s.txt"])
def test_it_refuses_before_it_solves(flags, tmp_path):
    assert main(["solve", "p.npz", "--quiet", *flags.split()]) == 2
    assert [path.name for path in tmp_path.iterdir()] == ["p.npz"]


def test_bounds_narrow_them():
    for name, flags in ("free.npy", []), ("bounded.npy", ["--nonnegative"]):
        assert main(["solve", "p.npz", "--lam", "2", "--std", name, "--quiet", *flags]) == 0
    held = np.load("x.npy") == 0
    assert held.any() and (np.load("bounded.npy") < 0.8 * np.load("free.npy"))[held].all()
