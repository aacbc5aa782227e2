"""The kernels against SciPy and against the machine, and how a solve scales."""

import tracemalloc
from functools import partial

import numba
import numpy as np
import scipy.fft

import sgks_kernels as kernels
from sgks_fast import Gradient, problems, solve
from sgks_fast._input.sketches import draw
from sgks_fast._linalg.space import Space
from sgks_fast._operators import as_operator

from .tikhonov import PROBLEMS, build
from .timing import interleaved, print_table, timed


@numba.njit(parallel=True, fastmath=True)
def _stream(data):
    """Reads memory in four streams a thread, which is faster than in one."""
    total = 0.0
    for part in numba.prange(len(data)):
        a, b, c, d = data[part, 0], data[part, 1], data[part, 2], data[part, 3]
        for i in range(a.size):
            total += a[i] + b[i] + c[i] + d[i]
    return total


def _cases(scale):
    """Name, our kernel, the bytes that it must move, and SciPy's way."""
    rng = np.random.default_rng(0)
    for name in PROBLEMS:
        matrix = build(name, scale).A.tocsr()
        A, x = as_operator(matrix, "A"), rng.random(matrix.shape[1])
        fused = partial(A.fused, x, None, None, np.empty_like(x))
        theirs = partial(lambda M, x: M.T @ (M @ x), matrix, x)
        yield f"`csr_fused`, {name}", fused, 12 * matrix.nnz, theirs
        if (tiled := A.approximate()) is not A:
            size = 20 * int(np.sum(np.diff(tiled._tiles[0])))
            yield "in tiles", partial(tiled.fused, x, None, None, np.empty_like(x)), size, theirs
            yield "packing them", A.approximate, 12 * matrix.nnz + size, None
    gradient = Gradient((10, round(256 * scale), round(256 * scale)))
    L, matrix = as_operator(gradient, "L"), gradient.tocsr()
    x, v = rng.random(L.shape[1]), rng.random(L.shape[0])
    normal = partial(L.add_normal, 1.0, x, np.zeros_like(x))
    yield "stencil LᵀLx", normal, 3 * x.nbytes, lambda: matrix.T @ (matrix @ x)
    signs, rows = rng.choice([-1.0, 1.0], v.size), rng.choice(v.size, 806)
    for kind in ("srtt", "sparse"):
        sketch = partial(draw(kind, 806, Space(v.size), rng), v)
        label = f"{kind} sketch, {v.size:,} → 806"
        yield label, sketch, 9 * v.size, lambda: scipy.fft.dct(signs * v, norm="ortho")[rows]
    W, y = np.ones((200, x.size)), rng.random(200)
    yield "basis Wy", partial(kernels.basis_matvec, W, y, np.empty_like(x)), W.nbytes, None
    yield "basis Wᵀr", partial(kernels.basis_rmatvec, W, x, np.empty(200)), W.nbytes, None


def kernel_table(arguments):
    """Each kernel's time, its share of the streaming bandwidth, and its speed against SciPy."""
    block, rows = np.ones((64, 4, round(500_000 * arguments.scale**2))), []
    for name, mine, size, theirs in _cases(arguments.scale):
        races = {"stream": partial(_stream, block), "ours": mine} | (
            {"scipy": theirs} if theirs else {}
        )
        times = interleaved(races, 3 * arguments.rounds)
        bandwidth = block.nbytes / times["stream"]
        share = f"{size / times['ours'] / bandwidth:.0%} of {bandwidth / 1e9:.0f} GB/s"
        ratio = f"{times['scipy'] / times['ours']:.1f}×" if theirs else ""
        rows.append([name, f"{times['ours'] * 1e3:.3g} ms", share, ratio])
    print_table(["kernel", "time", "streaming limit", "against SciPy"], rows)


def peak_memory(function):
    """The most bytes that a call allocates, in NumPy and in Numba."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _on_threads(count, function):
    before = numba.get_num_threads()
    numba.set_num_threads(count)
    try:
        function()
    finally:
        numba.set_num_threads(before)


def _solver(p, steps):
    return partial(solve, p.A, p.b, p.L, p.lam, tol=0, maxiter=steps)


def scaling(arguments):
    """Two threads against one, and memory, in 20 iterations."""
    rows = []
    for name in arguments.problems or PROBLEMS:
        p = build(name, arguments.scale)
        run = _solver(p, 20)
        run()
        races = {count: partial(_on_threads, count, run) for count in (1, 2)}
        times = interleaved(races, arguments.rounds, warm=False)
        _, result = timed(run)
        split = ", ".join(
            f"{part} {seconds / sum(result.timings.values()):.0%}"
            for part, seconds in sorted(result.timings.items(), key=lambda item: -item[1])[:4]
        )
        memory = peak_memory(
            partial(solve, p.A, p.b, p.L, p.lam, callback=lambda s: s.iteration == 20)
        )
        rows.append([name, f"{times[1] / times[2]:.2f}×", f"{memory / 1e9:.2f} GB", split])
    print_table(["", "two threads against one", "peak memory", "time"], rows)


def growth(arguments):
    """How an iteration, a run of 12 and the memory grow with ten times the unknowns."""
    rows = []
    for name, make, size in (
        ("ct", partial(problems.ct, angles=120), 500),
        ("deblur", problems.deblur, 500),
    ):
        pair = [make(round(size * arguments.scale * factor)) for factor in (1, 10**0.5)]
        runs = {(k, steps): _solver(p, steps) for k, p in enumerate(pair) for steps in (12, 32)}
        times = interleaved(runs, arguments.rounds)
        work = [as_operator(p.A, "A").cost for p in pair]
        each, whole = [times[k, 32] - times[k, 12] for k in (0, 1)], [times[0, 12], times[1, 12]]
        memory = [peak_memory(runs[k, 12]) for k in (0, 1)]
        rows.append([name, *(f"{v[1] / v[0]:.1f}×" for v in (work, each, whole, memory))])
    print_table(["ten times the unknowns", "non-zeros", "an iteration", "a run", "memory"], rows)
