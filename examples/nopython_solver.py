"""A small sketched GKS solver, wholly in nopython mode, from the public kernels."""

import numpy as np
from numba import njit

import sgks_kernels as k


@njit(cache=True)
def sgks(indptr, indices, data, b, shape, lam, iterations, threads):
    """Minimise ‖Ax − b‖² + lam·‖∇x‖² on a grid, with warm refinement at a fixed step length."""
    m, n, size = b.size, np.prod(shape), 10 * iterations
    weights, none = np.ones(shape.size), np.empty(0)
    work = k.csr_workspace(indptr, indices, n, threads)
    stacked = np.empty(m + shape.size * n)  # [Aw; √lam·Lw]
    np.random.seed(0)  # noqa: NPY002
    codes = np.random.randint(0, 2 * size, stacked.size)  # noqa: NPY002

    W, y, x = np.empty((iterations, n)), np.zeros(iterations), np.zeros(n)
    factor, tau = np.empty((iterations, size)), np.empty(iterations)
    gradient, column = np.empty(n), np.empty(size)
    for d in range(1, iterations + 1):
        k.csr_fused(indptr, indices, data, x, b, none, none, gradient, work)
        k.stencil_add_normal(shape, weights, lam, x, gradient)
        W[d - 1] = gradient / np.sqrt(np.sum(gradient**2))

        k.csr_matvec(indptr, indices, data, W[d - 1], stacked[:m])
        k.stencil_matvec(shape, np.sqrt(lam) * weights, W[d - 1], stacked[m:])
        k.sparse_sketch(codes, stacked, column)
        k.householder_append(factor, tau, d - 1, column)

        step = np.empty(d)
        k.basis_rmatvec(W[:d], gradient, step)
        k.solve_upper_transposed(factor, step)
        k.solve_upper(factor, step)
        y[:d] -= (1 - d / size) ** 2 * step
        k.basis_matvec(W[:d], y[:d], x)
    return x


if __name__ == "__main__":
    from sgks_fast import problems, solve

    p = problems.ct(64)
    x = sgks(p.A.indptr, p.A.indices, p.A.data, p.b, np.array(p.shape), p.lam, 150, 2)
    reference = solve(p.A, p.b, p.L, p.lam, tol=1e-9).x
    print(f"distance from solve(): {np.linalg.norm(x - reference) / np.linalg.norm(reference):.1e}")
