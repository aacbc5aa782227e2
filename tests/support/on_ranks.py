"""Run by test_mpi.py under mpiexec. Rank 0 prints what went wrong in each case, as JSON."""

import json
import traceback
import warnings
from contextlib import redirect_stderr
from io import StringIO
from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp

from reference import distance
from sgks_fast import (
    SGKS,
    Discrepancy,
    Gradient,
    IsotropicTV,
    Lp,
    ParallelBeam,
    Poisson,
    Slices,
    problems,
    solve,
)

COUNT, SIDE = 7, 16
SHAPE, PIXELS = (COUNT, SIDE, SIDE), SIDE**2
ONE = problems.parallel_beam(SIDE, np.arange(0, 180, 12.0))
TRUTH = np.outer(np.linspace(1, 2, COUNT), problems.shepp_logan(SIDE)).ravel()
A, RAYS = sp.block_diag([ONE] * COUNT, format="csr"), ONE.shape[0]
NOISE, WEIGHTS = np.random.default_rng(0).normal([[0], [2]], 0.1, (2, A.shape[0]))
B = A @ TRUTH + NOISE
WEIGHTS[: RAYS // 2] = 0
COUNTS = np.random.default_rng(0).poisson(A @ TRUTH.clip(0) + 0.2)
UPPER = np.where(np.arange(TRUTH.size) < PIXELS, 0.5, np.inf)  # Only one slab has any.

FEATURES = {
    "default": {},
    "gks": {"method": "gks"},
    "cg": {"method": "cg"},
    "warm sketch": {"method": SGKS("sparse")},
    "refined algorithm 2": {"method": SGKS(refine=1, sketch_size=700), "maxiter": 200},
    "no preconditioner": {"preconditioner": None},
    "identity": {"L": None},
    "independent slices": {"axes": (0, 1, 1)},
    "weights and x0": {"weights": WEIGHTS, "x0": TRUTH, "axes": (3, 1, 0.5)},
    "auto": {"lam": "auto"},
    "gcv": {"lam": "gcv"},
    "lcurve": {"lam": "lcurve"},
    "discrepancy": {"lam": Discrepancy(np.linalg.norm(NOISE))},
    "tv": {"penalty": Lp(1), "lam": 0.1},
    "isotropic tv": {"penalty": IsotropicTV(), "fidelity": Lp(1.5), "lam": 0.1},
    "robust fit": {"fidelity": Lp(1), "lam": 3.0},
    "counts": {"b": COUNTS, "fidelity": Poisson(0.2), "penalty": IsotropicTV(), "lam": 0.3},
    "bounds": {"bounds": (None, UPPER)},
    "tv, bounds and auto": {"penalty": IsotropicTV(), "bounds": (0, None), "lam": "auto"},
}


def share(comm, split, axes=None, **options):
    """This rank's arguments, and its part of x. Shares are uneven, and one has no rows."""
    if split == "rows":
        cuts = {1: [0, None], 2: [0, 333, None], 3: [0, 1000, 1000, None]}[comm.size]
        rows, columns, grid = slice(*cuts[comm.rank :][:2]), slice(None), SHAPE
        block = A[rows]
    else:
        first, end = {1: [0, 7], 2: [0, 2, 7], 3: [0, 4, 5, 7]}[comm.size][comm.rank :][:2]
        rows, columns = slice(first * RAYS, end * RAYS), slice(first * PIXELS, end * PIXELS)
        block = Slices(ONE, end - first) if first else A[rows, columns]
        grid = (end - first, *SHAPE[1:])
    own = {
        "A": block,
        "b": B[rows],
        "L": Gradient(grid, axes),
        "lam": 1.0,
        "x_true": TRUTH[columns],
    }
    for name, part in {"b": rows, "weights": rows, "x0": columns}.items():
        options |= {name: options[name][part]} if name in options else {}
    if "bounds" in options:
        options["bounds"] = [side[columns] if np.ndim(side) else side for side in options["bounds"]]
    return own | {"tol": 1e-7, "comm": comm, "split": split} | options, columns


def serial(axes=None, **options):
    return solve(**{"A": A, "b": B, "L": Gradient(SHAPE, axes), "lam": 1.0, "tol": 1e-7} | options)


def same_everywhere(comm, result):
    history = [values.tobytes() for values in vars(result.history).values() if values is not None]
    reports = comm.allgather((result.lam, result.stop_reason, history))
    assert all(report == reports[0] for report in reports)


def feature(comm, split, options):
    arguments, columns = share(comm, split, **options)
    result, alone = solve(**arguments), serial(**options)
    same_everywhere(comm, result)
    assert result.converged, result
    assert abs(result.lam / alone.lam - 1) < 0.2, (result.lam, alone.lam)  # A scan is rough.
    alone = alone if result.lam == alone.lam else serial(**options | {"lam": result.lam})
    assert distance(result.x, alone.x[columns]) < 1e-4
    kinked = options.keys() & {"penalty", "fidelity"}  # There it changes as fast as x does.
    digits = 1e-4 if kinked else 1e-8
    assert abs(result.objective / alone.objective - 1) < digits
    assert abs(result.history.rre[-1] - distance(alone.x, TRUTH)) < 1e-4


def algorithm_2(comm, split):
    for kind in ("srtt", "sparse", "srht", "gaussian"):
        method = SGKS(kind, 900, None)
        result = solve(**share(comm, split, method=method, maxiter=60)[0])
        same_everywhere(comm, result)
        assert 1 < result.objective / serial().objective < 1.2
    result = solve(**share(comm, split, method=SGKS(sketch_size=10**4, refine=None))[0])
    assert abs(result.objective / serial().objective - 1) < 1e-9


def spectral_preconditioner(comm, split):
    p, count = problems.ct(96, angles=120), 2 * comm.size
    data = np.outer(np.arange(1, count + 1), p.b)
    if split == "rows":
        mine = slice(comm.rank, None, comm.size)
        arguments, alone = (p.A[mine], p.b[mine], p.L, 0.5), solve(p.A, p.b, p.L, 0.5).x
    else:
        mine = slice(2 * comm.rank, 2 * comm.rank + 2)
        arguments = Slices(p.A, 2), data[mine], Gradient((2, 96, 96)), 0.5
        alone = solve(Slices(p.A, count), data, Gradient((count, 96, 96)), 0.5).x
        alone = alone.reshape(count, -1)[mine].ravel()
    with_it, without = (
        solve(*arguments, comm=comm, split=split, preconditioner=each) for each in ("auto", None)
    )
    assert with_it.converged and distance(with_it.x, alone) < 1e-3
    assert with_it.iterations < 0.7 * without.iterations


def a_sketch_on_a_mesh(comm, split):
    p = problems.gravity_survey(18)
    if split == "slabs":
        result = solve(Slices(ONE, 2), B[: 2 * RAYS], lam=1.0, comm=comm, split=split)
        assert "need all of x on each rank" in str(result.plan), result.plan
        return
    mine = slice(
        *{1: [0, None], 2: [0, 50, None], 3: [0, 90, 90, None]}[comm.size][comm.rank :][:2]
    )
    result = solve(p.A[mine], p.b[mine], p.L, 0.1, comm=comm)
    same_everywhere(comm, result)
    assert result.converged and "a sketch of" in str(result.plan), result.plan
    assert distance(result.x, solve(p.A, p.b, p.L, 0.1, tol=1e-10).x) < 3e-3


def a_beam_without_a_matrix(comm, split):
    angles, count = np.arange(0, 180, 1.5), 2 * comm.size
    beam = ParallelBeam(96, angles, 140)
    data = np.outer(np.arange(1, count + 1), beam @ problems.shepp_logan(96).ravel())
    data, L = data.reshape(count, -1, 140), Gradient((count, 96, 96))
    alone = solve(Slices(beam, count), data, L, 20.0)
    if split == "rows":
        views, mine = slice(comm.rank, None, comm.size), slice(None)
        arguments = Slices(ParallelBeam(96, angles[views], 140), count), data[:, views], L
    else:
        mine = slice(2 * comm.rank, 2 * comm.rank + 2)
        arguments = Slices(beam, 2), data[mine], Gradient((2, 96, 96))
    result = solve(*arguments, 20.0, comm=comm, split=split)
    assert result.converged and result.iterations < 1.5 * alone.iterations
    assert distance(result.x, alone.x.reshape(count, -1)[mine].ravel()) < 1e-3


def hard_and_small(comm, split):
    """By rows, the factorizations serve too. By slabs, columns in other units are scaled."""
    if split == "rows":
        p, mine = problems.foxgood(90), slice(comm.rank, None, comm.size)
        L = Gradient(90, order=2)
        for options in ({}, {"lam": 1e-3}, {"lam": 1e-3, "bounds": (0.1, 0.9)}):
            result = solve(p.A[mine], p.b[mine], L, comm=comm, **options)
            assert result.converged and distance(result.x, solve(p.A, p.b, L, **options).x) < 1e-4
    else:
        units = 10 ** np.random.default_rng(comm.rank).uniform(0, 6, 30)
        matrix = np.random.default_rng(0).standard_normal((50, 30)) * units
        result = solve(matrix, matrix @ (1 / units), None, 1e-9, comm=comm, split=split)
        assert result.converged and distance(result.x, 1 / units) < 1e-3


def a_block_without_rows(comm, split):
    arguments, columns = share(comm, split)
    empty = comm.size > 1 and comm.rank == comm.size - 1
    weights = np.concatenate(comm.allgather(np.full(arguments["b"].size, float(not empty))))
    if empty:
        arguments |= {"A": sp.csr_array((0, arguments["A"].shape[1])), "b": []}
    result = solve(**arguments)
    assert result.converged and distance(result.x, serial(weights=weights).x[columns]) < 1e-4


def raises(kind, words, arguments):
    try:
        solve(**arguments)
    except kind as error:
        assert words in str(error), error
    else:
        raise AssertionError(f"no {kind.__name__} about {words}")


def faults(comm, split):
    arguments, last = share(comm, split)[0], comm.rank == comm.size - 1
    block, calls = arguments["A"], []

    def breaks(after):
        def matvec(x):
            calls.append(None)
            if len(calls) > after:
                raise ZeroDivisionError("the projector broke")
            return block @ x

        calls.clear()
        return SimpleNamespace(shape=block.shape, matvec=matvec, rmatvec=block.T.dot)

    def on_last(**changes):
        return arguments | (changes if last else {})

    raises(ValueError, "b has non-finite", on_last(b=arguments["b"] * np.nan))
    raises(TypeError, "tol must be", on_last(tol="small"))
    raises(ValueError, "crossed", on_last(bounds=(1, 0)))
    raises(ValueError, "complex problem cannot", on_last(b=1j * arguments["b"]))
    raises(ValueError, "HybridLSQR cannot", arguments | {"method": "hybrid-lsqr", "L": None})
    for after in (0, 3, 4, 5, 12):
        for options in ({}, {"penalty": IsotropicTV(), "lam": "auto"}):
            raises(ZeroDivisionError, "projector broke", on_last(A=breaks(after)) | options)
    raises(KeyError, "7", on_last(callback=lambda state: state.iteration == 2 and {}[7]))
    if comm.size > 1:
        raises(ValueError, "lam must be the same", on_last(lam=2.0))
        raises(ValueError, "x0", on_last(x0=arguments["x_true"]))
        raises(
            ValueError, " L must be the same", on_last(L=Gradient(arguments["L"].grid, (1, 2, 1)))
        )
    if split == "slabs":
        raises(ValueError, "Gradient of order 1", on_last(L=arguments["L"].tocsr()))
    assert solve(**arguments).converged


def a_stop_on_one_rank(comm, split):
    stop = (lambda state: state.iteration == 3) if comm.rank == comm.size - 1 else None
    with redirect_stderr(StringIO()) as drawn:
        result = solve(**share(comm, split, callback=stop, progress=True, rng=None, lam="auto")[0])
    same_everywhere(comm, result)
    assert (result.iterations, result.stop_reason.name) == (3, "CALLBACK")
    assert bool(drawn.getvalue()) == (comm.rank == 0)


CASES = {
    name: lambda comm, split, options=options: feature(comm, split, options)
    for name, options in FEATURES.items()
} | {
    case.__name__.replace("_", " "): case
    for case in (
        algorithm_2,
        spectral_preconditioner,
        a_sketch_on_a_mesh,
        a_beam_without_a_matrix,
        hard_and_small,
        a_block_without_rows,
        faults,
        a_stop_on_one_rank,
    )
}

if __name__ == "__main__":
    from mpi4py import MPI

    warnings.simplefilter("error", RuntimeWarning)
    for split in ("rows", "slabs"):
        for name, case in CASES.items():
            try:
                case(MPI.COMM_WORLD, split)
                outcome = ""
            except Exception:
                outcome = traceback.format_exc()
            outcomes = MPI.COMM_WORLD.allgather(outcome)
            if MPI.COMM_WORLD.rank == 0:
                print(json.dumps([f"{split}: {name}", max(outcomes, key=len)]), flush=True)
