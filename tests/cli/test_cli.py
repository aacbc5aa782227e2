import json
import sys

import matplotlib.image
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose

from reference import distance, minimiser
from sgks_fast import Discrepancy, Gradient, IsotropicTV, Lp, solve
from sgks_fast._cli import main

RNG = np.random.default_rng(2)
A = sp.random_array((40, 24), density=0.4, random_state=RNG, format="csr")
B = A @ np.arange(24.0) + RNG.standard_normal(40)


def sgks(command):
    return main(command.split())


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sp.save_npz("A.npz", A)
    np.savetxt("b.txt", B)


def test_solve_from_mixed_files():
    L = Gradient(24).tocsr()
    scipy.io.mmwrite("L.mtx", L)
    assert sgks("solve A.npz b.txt L.mtx --lam 2 --tol 1e-10") == 0
    assert distance(np.load("x.npy"), minimiser(A, B, L, 2)) < 1e-8


def test_matlab_images_are_in_column_order():
    scipy.io.savemat("p.mat", {"A": A, "b": B.reshape(5, 8, order="F")})
    assert sgks("solve p.mat --shape 4x6 --lam 2 --tol 1e-10 -o x.mat --png x.png") == 0
    x = minimiser(A, B, Gradient((6, 4)).tocsr(), 2)
    assert_allclose(scipy.io.loadmat("x.mat")["x"], x[:, None])
    picture = (x - x.min()).reshape(4, 6, order="F") / np.ptp(x)
    assert_allclose(matplotlib.image.imread("x.png")[..., 0], picture, atol=0.01)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--lam lcurve", {"lam": "lcurve"}),
        ("--lam 1 --nonnegative", {"lam": 1, "bounds": (0, None)}),
        ("--bounds -inf 1e1 --lam 1", {"lam": 1, "bounds": (None, 10)}),
        ("--bounds=2,none --lam 1", {"lam": 1, "bounds": (2, None)}),
        ("--noise-norm 6 --penalty tv", {"lam": Discrepancy(6), "penalty": Lp(1)}),
        (
            "--lam 1 --penalty isotropic-tv --eps 0.1 --fidelity 1.5",
            {"lam": 1, "penalty": IsotropicTV(0.1), "fidelity": Lp(1.5)},
        ),
    ],
)
def test_flags_for_the_objective(flags, options):
    assert sgks(f"solve A.npz b.txt --shape 4,6 {flags}") == 0
    assert_allclose(np.load("x.npy"), solve(A, B, Gradient((4, 6)), **options).x)


def test_status_tells_whether_it_converged(capsys):
    assert sgks("solve A.npz b.txt --lam 1 --maxiter 1") == 1
    assert "maxiter" in capsys.readouterr().out
    assert np.load("x.npy").shape == (24,)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve missing.npz b.txt", "cannot read A from missing.npz"),
        ("solve A.npz", "holds no b"),
        ("solve A.npz A.npz", "b has 960 entries"),
        ("solve A.npz b.txt --lam -1", "lam must be"),
        ("solve A.npz b.txt --lam discrepancy", "--noise-norm"),
        ("solve A.npz b.txt --shape 5x5", "25 pixels"),
        ("solve A.npz b.txt -o x.txt", "must end in"),
        ("solve A.npz b.txt -o nowhere/x.npy", "cannot write"),
        ("solve A.npz b.txt --png x.png", "--shape"),
        ("solve p.mat -o p.mat", "is an input"),
        ("demo ct --size 0", "size must be"),
    ],
)
def test_bad_input_is_one_clear_line(capsys, tmp_path, command, message):
    scipy.io.savemat("p.mat", {"A": A, "b": B})
    assert sgks(command) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "x.npy").exists()


@pytest.mark.parametrize(
    ("arguments", "runs", "extra"),
    [
        ("ct --size 32", 4, {"criterion"}),
        ("deblur --size 16 --noise 0.05", 7, set()),
        ("seismic --size 8", 8, set()),
        ("dynamic-ct --size 6", 7, {"singular-values", "cross-gram"}),
        ("gravity --size 8", 3, {"criterion"}),
        ("ct --size 32 --penalty tv --lam discrepancy", 2, {"criterion"}),
    ],
)
@pytest.mark.slow
def test_demo(tmp_path, capsys, arguments, runs, extra):
    assert sgks(f"demo {arguments} -o out") == 0
    (table,) = tmp_path.glob("out/table*.json")
    rows = json.loads(table.read_text())["runs"]
    assert len(rows) == runs
    assert f"{rows[0]['rre']:.4f}" in capsys.readouterr().out
    pictures = {path.stem.removesuffix("-5-percent"): path for path in tmp_path.glob("out/*.png")}
    assert (
        pictures.keys()
        == {"overview", "setup", "reconstructions", "convergence", "timings"} | extra
    )
    assert all(matplotlib.image.imread(path).std() > 0.01 for path in pictures.values())


@pytest.mark.slow
def test_the_first_demo_converges_without_matplotlib(tmp_path, monkeypatch, capsys):
    monkeypatch.delitem(sys.modules, "sgks_fast._cli.figures", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert sgks("demo ct --size 40 -o out") == 0
    assert capsys.readouterr().out.count("converged") == 4
    assert [path.name for path in tmp_path.glob("out/*")] == ["table.json"]
