"""AᵀA and LᵀL as matrices, and M = AᵀA + λLᵀL from them. Nothing here depends on b."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._linalg.sparse_factor import Analysis
from .._operators import Operator
from .._plan import Costs
from .._runtime.cache import Cache
from .._types import Array
from .cholesky import Cholesky, SparseCholesky, dense_blocks


class Grams:
    """Each is made when first asked for, in the cheapest way."""

    def __init__(self, A: Operator, L: Operator, most_entries: float, room: float) -> None:
        self._operators, self._n = (A, L), A.domain.dimension
        self._most_entries, self._room, self._cache = most_entries, room, Cache()

    def _sparse_gram(self, B: Operator) -> Any:
        """BᵀB, if B is sparse and that is the cheaper way to it."""
        matrix = B.tocsr()
        if matrix is None:
            return None
        work = float(np.sum(np.diff(matrix.indptr).astype(float) ** 2))
        fits = min(work, self._n**2) <= self._most_entries
        dense = Costs.dense_gram(B, self._n) or np.inf  # That of an identity costs nothing.
        cheaper = Costs.sparse_gram(B, work) <= dense
        return matrix.T.tocsr() @ matrix if fits and cheaper else None

    @cached_property
    def sparse(self) -> list[Any] | None:
        """Both, if both are sparse."""
        fit = self._sparse_gram(self._operators[0])
        penalty = None if fit is None else self._sparse_gram(self._operators[1])
        return None if penalty is None else [fit, penalty]

    @cached_property
    def pattern(self) -> Any:
        """A matrix with the entries of a sparse M."""
        return sum(abs(gram) for gram in self.sparse or ())

    @cached_property
    def analysis(self) -> Analysis:
        return Analysis(self.pattern, self._room / 12)

    @cached_property
    def band(self) -> tuple[Array, int] | None:
        """The place of each unknown that makes M narrowest, and the width below the diagonal."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        if self.sparse is None:
            return None
        pattern = self.pattern
        entries, order = pattern.tocoo(), reverse_cuthill_mckee(pattern, symmetric_mode=True)
        places = np.arange(self._n), np.argsort(order)
        widths = [int((place[entries.row] - place[entries.col]).max(initial=0)) for place in places]
        return places[int(np.argmin(widths))], min(widths)

    @cached_property
    def _in_band(self) -> list[tuple[Array, Array]]:
        """The entries of each, with their flat places in LAPACK's lower band, stored by columns."""
        (place, width), parts = self.band, []  # type: ignore[misc]
        for gram in (each.tocoo() for each in self.sparse or ()):
            rows, columns = place[gram.row], place[gram.col]
            lower = (rows >= columns) & (gram.data != 0)
            parts.append(((rows + width * columns)[lower], gram.data[lower]))
        return parts

    def _banded(self, lam: float) -> Array:
        band = np.zeros((self._n, self.band[1] + 1))  # type: ignore[index]
        for factor, (places, values) in zip((1.0, lam), self._in_band, strict=True):
            band.ravel()[places] += factor * values
        return band.T

    def _any_gram(self, B: Operator) -> Any:
        """A number for a multiple of the identity, or else a sparse or a dense matrix."""
        if B.differences and not B.differences.order:
            return B.differences.weights[0] ** 2
        if (gram := self._sparse_gram(B)) is not None:
            return gram.tocoo()
        cheaper = Costs.sparse_gram(B.local) < Costs.dense_gram(B.local, self._n)
        if cheaper and (rows := B.local.tocsr()) is not None:
            gram, columns = np.empty((self._n, self._n)), rows.T.tocsr()
            step = max(int(self._most_entries / self._n / 8), 1)
            for j in range(0, self._n, step):
                gram[j : j + step] = (columns[j : j + step] @ rows).toarray()
            return B.range.sum(gram)
        blocks = (block.T @ block for block in dense_blocks(B.local))
        gram = next(blocks) if B.local.shape[0] else np.zeros((self._n, self._n))
        for more in blocks:
            gram += more
        return B.range.sum(gram)

    @cached_property
    def _any(self) -> list[Any]:
        return [self._any_gram(B) for B in self._operators]

    def _dense(self, lam: float) -> Array:
        whole = isinstance(self._any[0], np.ndarray)
        matrix = self._any[0].copy() if whole else np.zeros((self._n, self._n))
        for factor, gram in list(zip((1.0, lam), self._any, strict=True))[whole:]:
            if isinstance(gram, np.ndarray):
                matrix += factor * gram
            elif sp.issparse(gram):
                matrix[gram.row, gram.col] += factor * gram.data
            else:
                matrix.ravel()[:: self._n + 1] += factor * gram
        return matrix

    def _sparse_cholesky(self, lam: float, extra: Array | None) -> Cholesky:
        fit, penalty = self.sparse or []
        matrix = fit + lam * penalty
        if extra is not None:
            more = np.where(np.isinf(extra), -matrix.diagonal(), extra)
            matrix = matrix + sp.diags_array(more, format="csr")
        return SparseCholesky(matrix, lam, self.analysis)

    def cholesky(self, lam: float, kind: str, extra: Array | None = None) -> Cholesky:
        """The factor of M + diag(extra). An infinite entry takes its unknown out."""
        if kind == "sparse":
            return self._sparse_cholesky(lam, extra)
        banded = kind == "banded"
        order: Any = np.argsort(self.band[0]) if banded and self.band else slice(None)
        if extra is None:
            return Cholesky(
                partial(self._banded if banded else self._dense, lam), lam, order, banded
            )
        if not banded and (free := np.isfinite(extra)).any():
            order = np.flatnonzero(free)

        def matrix() -> Array:
            if banded:
                entries = self._banded(lam)
            else:
                entries = self._cache.get("M", lambda: self._dense(lam), lam)[order][
                    :, order
                ].copy()
            diagonal = entries[0] if banded else np.einsum("ii->i", entries)
            diagonal += extra[order]
            diagonal[np.isinf(diagonal)] = 0.0
            return entries

        return Cholesky(matrix, lam, order, banded)
