"""Independent computations that the tests compare against."""

import functools

import numpy as np
import scipy.optimize
import scipy.sparse as sp

PROMISE = 1e-5**0.5  # Of the default tol.


def difference_matrix(shape, weights=None, order=1):
    """The paper's L from Kronecker products, the last axis first."""
    blocks = []
    for axis in reversed(range(len(shape))):
        factors = [sp.eye_array(length) for length in shape]
        factors[axis] = sp.csr_array(np.diff(np.eye(shape[axis]), order, axis=0))
        block = functools.reduce(lambda a, b: sp.kron(a, b, format="csr"), factors)
        blocks.append(block * (1 if weights is None else weights[axis]))
    return sp.csr_array(sp.vstack(blocks))


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def minimiser(A, b, L, lam):
    A = dense(A)
    L = np.eye(A.shape[1]) if L is None else dense(L)
    stacked = np.vstack([A, np.sqrt(lam) * L])
    return np.linalg.lstsq(stacked, np.concatenate([b, np.zeros(len(L))]), rcond=None)[0]


def objective(A, b, L, lam, x):
    return np.linalg.norm(A @ x - b) ** 2 + lam * np.linalg.norm(x if L is None else L @ x) ** 2


def distance(x, reference):
    return np.linalg.norm(x - reference) / np.linalg.norm(reference)


def ill_posed(m, n, seed=0, decades=3):
    """A matrix whose singular values fall from 1 over some decades, and noisy data."""
    rng = np.random.default_rng(seed)
    rank = min(m, n)
    left, right = (np.linalg.qr(rng.standard_normal((size, rank)))[0] for size in (m, n))
    A = left * np.logspace(0, -decades, rank) @ right.T
    return A, A @ np.sin(np.linspace(0, 4, n)) + 1e-3 * rng.standard_normal(m)


def smoothed_norm(L, p=2, eps=0.0, groups=1):
    """A function of x that gives (2/p)·Σ(‖(Lx)ᵢ‖² + eps²)^(p/2) and its gradient."""

    def term(x):
        t = (L @ x).reshape(groups, -1)
        squares = np.sum(t**2, axis=0) + eps**2
        return 2 / p * np.sum(squares ** (p / 2)), 2 * L.T @ (t * squares ** (p / 2 - 1)).ravel()

    return term


def lbfgsb(objective, x0, lower=None, upper=None):
    """The minimiser of a function that gives its value and its gradient."""
    options = {"ftol": 0, "gtol": 0, "maxiter": 5000, "maxcor": 20}
    bounds = [(lower, upper)] * x0.size
    return scipy.optimize.minimize(objective, x0, jac=True, bounds=bounds, options=options).x
