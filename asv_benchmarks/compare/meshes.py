"""Dense kernels and meshes, against what an expert would write with SciPy and PyAMG."""

import tracemalloc
from functools import partial
from time import perf_counter

import numpy as np
import pyamg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg, lsqr, splu

from sgks_fast import solve

from ..benchmarks.mesh_problems import CASES
from .timing import Watch, interleaved, note, print_table, spying

NEAR = 3e-3  # A peer is told the minimiser, and stops this far from it.
_SHIFT = 1e-8  # Of the diagonal of LᵀL, which a peer cannot invert as it is.


def _superlu(matrix):
    return splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve


def _shifted(H):
    H = sp.csr_array(H + _SHIFT * sp.diags_array(H.diagonal()))
    H.indices, H.indptr = H.indices.astype(np.int32), H.indptr.astype(np.int32)
    return H


def _diagonal(A, H, lam):
    squares = A.power(2).sum(0) if sp.issparse(A) else np.einsum("ij,ij->j", A, A)
    return partial(np.multiply, 1 / (squares + lam * H.diagonal()))


def _cg(inverse, A, b, L, lam, steps, watch=None):
    H, shape = sp.csr_array(L.T @ L), (A.shape[1],) * 2
    M = LinearOperator(shape, lambda v: A.T @ (A @ v) + lam * (H @ v), dtype=float)
    P = inverse and LinearOperator(shape, inverse(A, H, lam), dtype=float)
    return cg(M, A.T @ b, rtol=0, maxiter=steps, M=P, callback=watch)[0]


def _lsqr(A, b, L, lam, steps, watch=None):
    (m, n), L = A.shape, lam**0.5 * L
    products = lambda v: np.append(A @ v, L @ v), lambda y: A.T @ y[:m] + L.T @ y[m:]
    both = LinearOperator((m + L.shape[0], n), *products, dtype=float)
    both = spying(both, "lsqr", watch) if watch else both
    return lsqr(both, np.pad(b, (0, L.shape[0])), 0, 0, 0, 0, steps)[0]


def _direct(A, b, L, lam, steps, watch=None):
    x = _superlu(A.T @ A + lam * (L.T @ L))(A.T @ b)
    return watch(x) if watch else x


PEERS = {
    "SuperLU on M": _direct,
    "CG with the diagonal": partial(_cg, _diagonal),
    "CG with PyAMG": partial(
        _cg, lambda A, H, lam: pyamg.ruge_stuben_solver(_shifted(H)).aspreconditioner().matvec
    ),
    "CG with SuperLU": partial(_cg, lambda A, H, lam: _superlu(_shifted(H))),
    "CG": partial(_cg, None),
    "LSQR": _lsqr,
}


def distance(x, want):
    return np.sqrt(np.sum((x - want) ** 2) / np.sum(want**2))


def minimiser(A, b, L, lam):
    """Ours, to many digits, which SciPy's products confirm."""
    x = solve(A, b, L, lam, tol=1e-12).x
    penalty = lam * (L.T @ (L @ x))
    assert distance(A.T @ (b - A @ x), penalty) < 1e-3
    return x


def _fastest_peers(A, b, L, lam, want):
    """Those within half as much again of the fastest, each with the steps that it needs."""
    watches, best = {}, 20.0
    for name, peer in PEERS.items():
        if peer is _direct and not (sp.issparse(A) and A.nnz < 10 * A.shape[0]):
            continue  # M would be dense.
        watch = Watch(partial(distance, want=want), NEAR, 1.5 * best)
        watches[name] = watch.run(partial(peer, A, b, L, lam, 10**5))
        best = min(best, watch.seconds) if watch.reached else best
        note(f"  {name}: {'' if watch.reached else '> '}{watch.seconds:.2f} s, {watch.count} steps")
    return {name: w.count for name, w in watches.items() if w.reached and w.seconds <= 1.5 * best}


def race(arguments, cases=CASES):
    """Off the image grid, with λ given and chosen, against the fastest of six peers."""
    rows = []
    for name, (make, lams) in cases.items():
        A, b, L, truth = make(arguments.scale)
        for lam in lams:
            note(name, lam)
            steps = _fastest_peers(A, b, L, lam, want := minimiser(A, b, L, lam))
            runs = {
                peer: partial(PEERS[peer], A, b, L, lam, count) for peer, count in steps.items()
            }
            ours = {"given": partial(solve, A, b, L, lam), "chosen": partial(solve, A, b, L)}
            given, chosen = (run() for run in ours.values())
            assert given.converged and chosen.converged and distance(given.x, want) < NEAR
            times = interleaved(runs | ours, arguments.rounds, warm=False, pause=0.15)
            peer = min(runs, key=times.get)
            rows.append(
                [
                    f"{name}, λ = {lam:g}",
                    f"{peer}, {times[peer]:.2f} s ({steps[peer]})",
                    f"{times['given']:.2f} s ({given.iterations})",
                    f"{times[peer] / times['given']:.1f}×",
                    f"{times['chosen']:.2f} s, λ = {chosen.lam:.3g}",
                    f"{times['chosen'] / times[peer]:.2f}",
                    f"{distance(chosen.x, truth):.4f}",
                ]
            )
    header = ["", "fastest peer", "default", "ratio", "λ chosen", "over the peer's", "its RRE"]
    print_table(header, rows)


def peak(function):
    """The bytes that it allocates."""
    tracemalloc.start()
    function()
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return size


def counted(A):
    """A as an operator with no block products, and a list that grows with each product."""
    calls = []
    products = lambda v: calls.append(0) or A @ v, lambda y: calls.append(1) or y @ A
    return LinearOperator(A.shape, *products, dtype=float), calls


def limits(arguments, cases=CASES):
    """Products with an operator, memory, and ten times the cells and rays."""
    (A, b, L, _), (lam,) = cases["gravity"][0](arguments.scale), cases["gravity"][1]
    watch = Watch(partial(distance, want=minimiser(A, b, L, lam)), NEAR)
    plain, (operator, calls) = watch.run(partial(PEERS["CG"], A, b, L, lam, 10**5)), counted(A)
    assert solve(operator, b, L, lam).converged
    rows = [["gravity as an operator: products", len(calls), f"CG takes {2 * plain.count + 1}"]]
    for how, given in (("given", lam), ("chosen", None)):
        size = peak(partial(solve, A, b, L, given))
        rows.append(
            [f"gravity: memory, λ {how}", f"{size / 1e6:.0f} MB", f"A has {A.nbytes / 1e6:.0f}"]
        )
    sizes = [cases["rays"][0](arguments.scale * factor)[:3] for factor in (1, 10**0.5)]
    for lam in cases["rays"][1]:
        runs = {i: partial(solve, *problem, lam) for i, problem in enumerate(sizes)}
        start, memory = perf_counter(), [peak(run) for run in runs.values()]
        note(f"rays at λ = {lam}: {perf_counter() - start:.0f} s under tracemalloc")
        times = interleaved(runs, arguments.rounds, warm=False)
        growth = f"{times[1] / times[0]:.1f}× the time", f"{memory[1] / memory[0]:.1f}× the memory"
        rows.append([f"rays, λ = {lam:g}, ten times the size", *growth])
    print_table(["", "", ""], rows)
