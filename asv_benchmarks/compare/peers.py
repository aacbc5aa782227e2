"""Other solvers of min ‖Ax − b‖² + λ‖Lx‖², set up as an expert would."""

import contextlib
import io
import os
import sys
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse.linalg as sla

from sgks_fast import Convolution

from .timing import interleaved, note, spying, timed

_LARGEST_SPARSE_PSF = 1000  # Non-zeros. Nobody would make a matrix of a larger one.


def fft_blur(blur):
    """The reflecting convolution by real FFTs of fast length, on all cores."""
    size, half = blur.grid[0], len(blur.psf) // 2
    padded = (scipy.fft.next_fast_len(size + 2 * half, real=True),) * 2
    spectrum = scipy.fft.rfft2(blur.psf, padded)
    conjugate, inside = spectrum.conj(), slice(2 * half, 2 * half + size)
    buffer = np.zeros(padded)

    def filtered(image, factor):
        product = scipy.fft.rfft2(image, padded, workers=-1)
        product *= factor
        return scipy.fft.irfft2(product, padded, overwrite_x=True, workers=-1)

    def matvec(x):
        image = np.pad(x.reshape(size, size), half, "symmetric")
        return filtered(image, spectrum)[inside, inside].ravel()

    def rmatvec(y):
        buffer[inside, inside] = y.reshape(size, size)
        image = filtered(buffer, conjugate)
        for _ in range(2):
            image[half : 2 * half] += image[:half][::-1]
            image[size : size + half] += image[size + half : size + 2 * half][::-1]
            image = image[half : half + size].T
        return image.ravel()

    return sla.LinearOperator(blur.shape, matvec, rmatvec, dtype=float)


def _operator(matrix, transpose):
    return sla.LinearOperator(matrix.shape, matrix.dot, transpose.dot, dtype=float)


@dataclass
class Setting:
    """A problem as the peers get it. `make_A()` counts as set-up."""

    make_A: object
    b: np.ndarray
    L: object
    lam: float
    matrix: object
    mkl_transposes: bool = False

    def stacked(self):
        A, L, m = self.make_A(), np.sqrt(self.lam) * self.L, self.b.size
        transpose = L.T
        operator = sla.LinearOperator(
            (m + L.shape[0], L.shape[1]),
            lambda x: np.concatenate([A.matvec(x), L @ x]),
            lambda y: A.rmatvec(y[:m]) + transpose @ y[m:],
            dtype=float,
        )
        return operator, np.pad(self.b, (0, L.shape[0]))


def setting(problem, steps):
    """Picks the form of A that is fastest over `steps` steps, set-up included."""
    blur = isinstance(problem.A, Convolution)
    if blur and np.count_nonzero(problem.A.psf) > _LARGEST_SPARSE_PSF:
        L = problem.L.tocsr()
        return Setting(lambda: fft_blur(problem.A), problem.b, L, problem.lam, None)
    matrix = problem.A.tocsr()
    forms = {
        "CSR": lambda: _operator(matrix, matrix.T),
        "CSR with a stored transpose": lambda: _operator(matrix, matrix.T.tocsr()),
    } | ({"FFT": lambda: fft_blur(problem.A)} if blur else {})
    built = {name: timed(make) for name, make in forms.items()}
    passes = {
        name: lambda A=A: A.rmatvec(A.matvec(problem.x_true)) for name, (_, A) in built.items()
    }
    costs = {name: built[name][0] + steps * each for name, each in interleaved(passes, 5).items()}
    best = min(costs, key=costs.get)
    note(f"  the peers use {best}:", {name: round(cost, 2) for name, cost in costs.items()})
    transposes = bool(mkl_product()) and _mkl_transposes(matrix, problem.b, steps)
    return Setting(forms[best], problem.b, problem.L.tocsr(), problem.lam, matrix, transposes)


def lsqr(setting, steps):
    return sla.lsqr(*setting.stacked(), atol=0, btol=0, conlim=0, iter_lim=steps)[0]


def pylops_lsqr(setting, steps):
    import pylops

    A, L = pylops.aslinearoperator(setting.make_A()), pylops.MatrixMult(setting.L)
    return pylops.optimization.leastsquares.regularized_inversion(
        A, setting.b, [L], epsRs=[np.sqrt(setting.lam)], atol=0, btol=0, conlim=0, iter_lim=steps
    )[0]


def lsmr(setting, limit, watch):
    operator, data = setting.stacked()
    sla.lsmr(spying(operator, "lsmr", watch), data, atol=0, btol=0, conlim=0, maxiter=limit)


def normal_cg(setting, limit, watch):
    A, penalty = setting.make_A(), (setting.lam * (setting.L.T @ setting.L)).tocsr()
    normal = sla.LinearOperator(
        penalty.shape, lambda x: A.rmatvec(A.matvec(x)) + penalty @ x, dtype=float
    )
    sla.cg(normal, A.rmatvec(setting.b), rtol=0, maxiter=limit, callback=watch)


@cache
def mkl_product():
    """MKL's threaded sparse product, or None where it is not installed."""
    for library in sorted(Path(sys.prefix, "lib").glob("libmkl_rt.so*")):  # Where pip puts it.
        os.environ.setdefault("MKL_RT", str(library))
    try:
        from sparse_dot_mkl import dot_product_mkl
    except ImportError:
        return None
    return dot_product_mkl


def mkl_cg(setting, limit, watch):
    """SciPy's CG with MKL's products on every core, and OpenBLAS kept from competing with them."""
    from threadpoolctl import ThreadpoolController

    dot, A, L = mkl_product(), setting.matrix, setting.L
    penalty = (setting.lam * (L.T @ L)).tocsr()
    transpose = A.T.tocsr() if setting.mkl_transposes else A.T
    normal = sla.LinearOperator(
        penalty.shape, lambda x: dot(transpose, dot(A, x)) + dot(penalty, x), dtype=float
    )
    with ThreadpoolController().select(internal_api="openblas").limit(limits=1):
        sla.cg(normal, dot(transpose, setting.b), rtol=0, maxiter=limit, callback=watch)


def _mkl_transposes(matrix, b, steps):
    """Whether a stored transpose repays its making."""
    dot, (seconds, stored) = mkl_product(), timed(matrix.T.tocsr)
    each = interleaved({0: partial(dot, matrix.T, b), 1: partial(dot, stored, b)}, 3)
    return seconds + steps * each[1] < steps * each[0]


def numpy_gks(setting, limit, watch=lambda x: None):
    """Algorithm 1 with BLAS: preallocated, with one incremental QR of [AV; √λ LV]."""
    B, data = setting.stacked()
    V, Q = (np.empty((limit + 3, length)) for length in B.shape[::-1])
    R, rhs, residual = np.zeros((limit + 3, limit + 3)), np.empty(limit + 3), data.copy()

    def append(basis, k, v):
        coefficients = basis[:k] @ v
        v = v - coefficients @ basis[:k]
        if np.linalg.norm(coefficients) > np.linalg.norm(v):  # The conditional second pass.
            again = basis[:k] @ v
            v, coefficients = v - again @ basis[:k], coefficients + again
        length = np.linalg.norm(v)
        basis[k] = v / length
        return np.append(coefficients, length)

    direction = B.rmatvec(data)
    for k in range(limit + 3):
        append(V, k, direction)
        image = B.matvec(V[k])
        R[: k + 1, k] = append(Q, k, image)
        rhs[k] = Q[k] @ residual
        residual -= rhs[k] * Q[k]
        if k < 2:  # The starting basis is a Krylov space of AᵀA.
            image[setting.b.size :] = 0
            direction = B.rmatvec(image)
        else:
            x = scipy.linalg.solve_triangular(R[: k + 1, : k + 1], rhs[: k + 1]) @ V[: k + 1]
            watch(x)
            direction = B.rmatvec(residual)
    return x


def trips(name, setting, limit, watch=lambda x: None, **options):
    """TRIPs-Py's GKS or MMGKS."""
    import importlib

    import pylops

    solver = getattr(importlib.import_module(f"trips.solvers.{name}"), name)
    A = pylops.aslinearoperator(spying(setting.make_A(), name, watch))
    options = {"projection_dim": 3, "n_iter": limit, "regparam": setting.lam} | options
    with contextlib.redirect_stderr(io.StringIO()):
        return solver(A, setting.b[:, None], pylops.MatrixMult(setting.L), **options)[0]
