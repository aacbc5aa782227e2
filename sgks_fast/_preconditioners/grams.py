"""AᵀA and LᵀL as matrices, and M = AᵀA + λLᵀL from them. Nothing here depends on b."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._linalg.sparse_factor import Analysis
from .._operators import Operator
from .._runtime.cache import Cache
from .._types import Array
from .cholesky import Cholesky, SparseCholesky, dense_blocks
from .qr import QRFactor, Triangle

# The rows of BᵀB from which its size is judged; and the most products that make up one entry.
_SAMPLE, _OVERLAP = 64, 10
_TANGLED = 0.2  # A mesh of even 1,000 cells in three dimensions has a narrower band.
_FULL = 0.5  # With this share of all entries, no order of the unknowns makes a factor cheaper.


class Limits(NamedTuple):
    """What the plan allows."""

    gram_entries: float
    factor_entries: float
    prefers_sparse: Callable[[Operator, float | None], bool]  # Given the multiply-adds, if known.


class _Gram:
    """BᵀB. Each form is made when first asked for."""

    def __init__(self, B: Operator, limits: Limits) -> None:
        self.B, self._n, self._limits = B, B.domain.dimension, limits
        self._in_band: tuple[Array, Array] | None = None

    @cached_property
    def sparse(self) -> Any:
        """None unless B is sparse, and that is the cheaper way."""
        matrix = self.B.tocsr()
        if matrix is None:
            return None
        work = float(np.sum(np.diff(matrix.indptr).astype(float) ** 2))
        if not self._limits.prefers_sparse(self.B, work):
            return None
        columns, most = matrix.T.tocsr(), self._limits.gram_entries
        if min(work, self._n**2) > most:  # Rows that overlap give far fewer entries than that.
            sample = columns[:: max(self._n // _SAMPLE, 1)]
            if work > _OVERLAP * most or (sample @ matrix).nnz * self._n > most * sample.shape[0]:
                return None
        return columns @ matrix

    @cached_property
    def any(self) -> Any:
        """A number for a multiple of the identity, or else a sparse or a dense matrix."""
        B, n = self.B, self._n
        if B.differences and not B.differences.order:
            return B.differences.weights[0] ** 2
        if self.sparse is not None:
            return self.sparse.tocoo()
        if self._limits.prefers_sparse(B.local, None) and (rows := B.local.tocsr()) is not None:
            gram, columns = np.empty((n, n)), rows.T.tocsr()
            step = max(int(self._limits.gram_entries / n / 8), 1)
            for j in range(0, n, step):
                gram[j : j + step] = (columns[j : j + step] @ rows).toarray()
            return B.range.sum(gram)
        blocks = (block.T @ block for block in dense_blocks(B.local))
        gram = next(blocks) if B.local.shape[0] else np.zeros((n, n))
        for more in blocks:
            gram += more
        return B.range.sum(gram)

    @cached_property
    def root(self) -> Array:
        """A matrix with few rows and this Gram matrix."""
        return Triangle(self.B, 0).matrix

    def in_band(self, place: Array, width: int) -> tuple[Array, Array]:
        """The entries' flat places in LAPACK's lower band, stored by columns; and their values."""
        if self._in_band is None:
            gram = self.sparse.tocoo()
            rows, columns = place[gram.row], place[gram.col]
            lower = (rows >= columns) & (gram.data != 0)
            self._in_band = (rows + width * columns)[lower], gram.data[lower]
        return self._in_band


class Grams:
    """Of an A and an L."""

    def __init__(self, A: Operator, L: Operator, limits: Limits) -> None:
        self._terms, self._limits = (_Gram(A, limits), _Gram(L, limits)), limits
        self._n, self._cache = A.domain.dimension, Cache()
        self._ordered: Grams | None = None  # Those whose order of the unknowns serves these too.

    def reweighted(self, A: Operator, L: Operator) -> "Grams":
        """For operators whose Gram matrices have no entries but those that these have."""
        if self._terms[0].B is A and self._terms[1].B is L:
            return self
        other = Grams(A, L, self._limits)
        pairs = zip(self._terms, other._terms, strict=True)
        fit, penalty = (old if old.B is new.B else new for old, new in pairs)
        other._terms, other._ordered = (fit, penalty), self
        return other

    @property
    def sparse(self) -> list[Any] | None:
        """Both, if both are sparse."""
        both = all(term.sparse is not None for term in self._terms)
        return [term.sparse for term in self._terms] if both else None

    @cached_property
    def pattern(self) -> Any:
        """A matrix with the entries of a sparse M."""
        return sum(abs(gram) for gram in self.sparse or ())

    @cached_property
    def analysis(self) -> Analysis:
        if self._ordered:
            return self._ordered.analysis
        return Analysis(self.pattern, self._limits.factor_entries)

    @cached_property
    def band(self) -> tuple[Array, int] | None:
        """The place of each unknown that makes M narrowest, and the width below the diagonal."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        if self._ordered or self.sparse is None:
            return self._ordered.band if self._ordered else None
        if self._n > _SAMPLE and sum(gram.nnz for gram in self.sparse) > _FULL * self._n**2:
            return None
        pattern = self.pattern
        entries, order = pattern.tocoo(), reverse_cuthill_mckee(pattern, symmetric_mode=True)
        places = np.arange(self._n), np.argsort(order)
        widths = [int((place[entries.row] - place[entries.col]).max(initial=0)) for place in places]
        return places[int(np.argmin(widths))], min(widths)

    @cached_property
    def tangled(self) -> bool:
        """Whether most rows reach across much of M in the narrowest order, as in a random matrix.

        No order then gives a sparse factor, and the search for one would take cubic time.
        """
        place, width = self.band or (None, 0)
        if place is None or width <= _TANGLED * self._n:
            return False
        rows = sp.csr_array(self.pattern + sp.eye_array(self._n))
        reach = place - np.minimum.reduceat(place[rows.indices], rows.indptr[:-1])
        return bool(np.median(reach) > _TANGLED * self._n)

    def _banded(self, lam: float) -> Array:
        place, width = self.band  # type: ignore[misc]
        band = np.zeros((self._n, width + 1))
        for factor, term in zip((1.0, lam), self._terms, strict=True):
            places, values = term.in_band(place, width)
            band.ravel()[places] += factor * values
        return band.T

    def _dense(self, lam: float) -> Array:
        grams = [term.any for term in self._terms]
        whole = isinstance(grams[0], np.ndarray)
        matrix = grams[0].copy() if whole else np.zeros((self._n, self._n))
        for factor, gram in list(zip((1.0, lam), grams, strict=True))[whole:]:
            if isinstance(gram, np.ndarray):
                matrix += factor * gram
            elif sp.issparse(gram):
                matrix[gram.row, gram.col] += factor * gram.data
            else:
                matrix.ravel()[:: self._n + 1] += factor * gram
        return matrix

    def dense(self) -> list[Any]:
        penalty = self._terms[1].any
        return [self._dense(0.0), penalty.toarray() if sp.issparse(penalty) else penalty]

    def qr(self, lam: float, extra: Array) -> Cholesky:
        """As `cholesky`, but nothing is squared."""
        fit, penalty = self._terms
        return QRFactor(np.vstack([fit.root, lam**0.5 * penalty.root]), lam, extra)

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
