"""Matrices and vectors as users have them: the dense answer, or an error that names the cause."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

from reference import difference_matrix, distance, minimiser
from sgks_fast import SGKS, Convolution, Discrepancy, Gradient, IsotropicTV, Lp, solve

RNG = np.random.default_rng(1)
A = RNG.integers(0, 4, (12, 8)) * (RNG.random((12, 8)) < 0.6)
A[3], A[:, 5] = 0, 0
B, L = RNG.standard_normal(12), difference_matrix((8,))
METHODS = ["sgks", "gks", "cg", "hybrid-lsqr", "rlsqr"]


def agrees(result, reference):
    return result.converged and distance(result.x, reference) < 1e-8


def edited(layout="csr", **arrays):
    matrix = sp.csr_array(A, dtype=float).asformat(layout)
    for name, change in arrays.items():
        setattr(matrix, name, change(getattr(matrix, name)))
    return matrix


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def strided(array):
    return np.repeat(array, 2, axis=-1)[..., ::2]


def big_endian(array):
    return array.astype(array.dtype.newbyteorder(">"))


def messy():
    """Unsorted columns, every entry split in two, and explicit zeros."""
    columns = np.tile(np.arange(8)[::-1], 24)
    return sp.csr_array((np.tile(A[:, ::-1] / 2, 2).ravel(), columns, 16 * np.arange(13)), A.shape)


def everywhere(change, layout="csr"):
    return edited(layout, data=change, indices=change, indptr=change)


FORMS = {
    **{
        f"{layout}_{kind}": getattr(sp, f"{layout}_{kind}")(A)
        for layout in ("csr", "csc", "coo", "bsr", "dia", "lil", "dok")
        for kind in ("array", "matrix")
    },
    **{
        f"{f.__name__} {layout}": everywhere(f, layout)
        for f in (read_only, strided, big_endian)
        for layout in ("csr", "csc")
    },
    **{
        f"{f.__name__} dense": f(A.astype(float))
        for f in (read_only, strided, big_endian, np.asfortranarray)
    },
    **{
        f"{dtype} csr": sp.csr_array(A.astype(dtype))
        for dtype in ("float32", "uint8", "longdouble")
    },
    "64-bit indices": edited(indices=np.int64, indptr=np.int64),
    "mixed indices": edited(indices=np.uint16, indptr=np.int64),
    "blocks": sp.bsr_array(A, blocksize=(3, 2)),
    "messy": messy(),
    "messy coo": messy().tocoo(),
    "lists": A.tolist(),
    "list of rows": list(A),
    "float32": A.astype(np.float32),
    "nothing masked": np.ma.masked_array(A),
}


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.slow
def test_matrix_forms_are_solved_and_left_unchanged(name):
    matrix, before, b = FORMS[name], pickle.dumps(FORMS[name]), read_only(B)
    assert agrees(solve(matrix, b, L, 0.5, tol=1e-12), minimiser(A, B, L, 0.5))
    assert agrees(
        solve(np.eye(8), b[:8], matrix, 0.5, tol=1e-12), minimiser(np.eye(8), B[:8], A, 0.5)
    )
    assert pickle.dumps(matrix) == before


@pytest.mark.parametrize("make", [np.asarray, sp.csr_array])
def test_booleans(make):
    assert agrees(
        solve(make(A > 0), B > 0, L, 0.5, tol=1e-12), minimiser(1.0 * (A > 0), B > 0, L, 0.5)
    )


@pytest.mark.slow
def test_memory_maps(tmp_path):
    def mapped(array):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.npy"
        np.save(path, array)
        return np.load(path, mmap_mode="r")

    for matrix in (mapped(A.astype(float)), everywhere(mapped)):
        assert agrees(solve(matrix, mapped(B), L, 0.5, tol=1e-12), minimiser(A, B, L, 0.5))


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_large_csr_matrix_is_not_copied(rng, dtype):
    matrix, b = sp.csr_array(rng.random((1000, 1500), dtype)), np.ones(1000)
    options = {"lam": 1, "maxiter": 5, "weights": b}
    solve(matrix, b, **options)
    tracemalloc.start()
    solve(matrix, b, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < matrix.indices.nbytes / 3


@pytest.mark.parametrize("layout", ["csr", "csc", "bsr"])
@pytest.mark.parametrize(
    "damage",
    [
        {"indices": lambda a: a + 10**6},
        {"indices": lambda a: a - 1},
        {"indices": lambda a: a.astype(np.int64) + (2**63 - 13)},
        {"indices": lambda a: a[:-2]},
        {"indices": lambda a: a + 0.5},
        {"data": lambda a: a[:-2]},
        {"indptr": lambda a: a[:-1]},
        {"indptr": lambda a: a + 1},
        {"indptr": lambda a: np.r_[0, 10**6, a[2:]]},
        {"indptr": lambda a: np.r_[a[:-1], 10**6]},
    ],
)
def test_corrupt_structure_is_refused(layout, damage):
    with pytest.raises(ValueError, match="A has a corrupt sparse structure"):
        solve(edited(layout, **damage), B, L, 1)


def test_a_corrupt_sparse_vector_is_refused():
    with pytest.raises(ValueError, match="b has a corrupt sparse structure"):
        solve(np.eye(96), edited(indices=lambda a: a + 10**6), None, 1)


def test_corrupt_coordinates_are_refused():
    with pytest.raises(ValueError, match="L has a corrupt sparse structure"):
        solve(A, B, edited("coo", row=lambda a: a + 10**6), 1)


@pytest.mark.parametrize(
    "b", [B[:, None], B.reshape(3, 4), np.asfortranarray(B.reshape(3, 4)), list(B)]
)
def test_b_is_read_in_c_order(b):
    assert agrees(solve(A, b, L, 0.5, tol=1e-12), minimiser(A, B, L, 0.5))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("make", [np.asarray, sp.csc_array])
@pytest.mark.parametrize("where", ["A", "b", "both"])
def test_complex_data(rng, method, make, where):
    matrix = A + 1j * rng.random(A.shape) if where != "b" else A
    b, weights = B + 1j * B[::-1] if where != "A" else B, rng.random(12)
    result = solve(
        make(matrix), b, None, 0.5, method=method, tol=1e-12, weights=weights, x0=np.ones(8)
    )
    assert agrees(result, minimiser(weights[:, None] * matrix, weights * b, None, 0.5))


@pytest.mark.parametrize("factor", [2, 2 + 1j])
def test_a_list_of_operators_is_stacked(factor):
    blocks = [
        Gradient(8),
        factor * sp.eye_array(8) + sp.eye_array(8, k=1),
        np.ones((1, 8)).tolist(),
    ]
    stacked = sp.vstack([L, blocks[1], np.ones((1, 8))])
    assert agrees(solve(A, B, blocks, 0.5, tol=1e-12), minimiser(A, B, stacked, 0.5))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("make", [np.asarray, sp.csr_array])
def test_zero_weights_drop_measurements(rng, method, make):
    weights = rng.random(12) * (np.arange(12) > 1)
    reference = minimiser((weights[:, None] * A)[2:], (weights * B)[2:], None, 0.5)
    for b in (B, np.r_[np.nan, np.inf, B[2:]], np.ma.masked_array(B, weights == 0)):
        assert agrees(
            solve(make(A), b, None, 0.5, method=method, weights=weights, tol=1e-12), reference
        )


NAN = np.where(A == 1, np.nan, A)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": NAN}, "A has non-finite"),
        ({"A": sp.csr_array(NAN)}, "A has non-finite"),
        ({"L": sp.coo_array(NAN)}, "L has non-finite"),
        ({"A": 1e200 * A}, "A is too large"),
        ({"A": 1e-100 * A, "b": 1e-100 * B}, "A and b are too large or too small"),
        ({"A": 1e-200 * A}, "A and b are too large or too small"),
        ({"A": B}, "A must have two dimensions"),
        ({"A": [[1, 2], [3]]}, "A is not a rectangular"),
        ({"A": "matrix"}, "A must hold numbers"),
        ({"A": np.empty((0, 8))}, "A is empty"),
        ({"A": np.ma.masked_equal(A, 1)}, "A has masked"),
        ({"A": list(np.ma.masked_equal(A, 1))}, "A has masked"),
        ({"b": B[1:]}, "b has 11 entries.*A has 12 rows"),
        ({"b": B * np.inf}, "b has non-finite"),
        ({"L": Gradient(9)}, "L has 9 columns, but A has 8"),
        ({"L": [L, np.eye(3)]}, "operators in L differ"),
        ({"lam": -1}, "lam must be finite and non-negative"),
        ({"lam": np.nan}, "lam must be finite"),
        ({"lam": 1j}, "lam must be a real"),
        ({"lam": "best"}, "lam must be one of"),
        ({"lam": "gcv", "method": "cg"}, "lam needs another method"),
        ({"x0": np.ones(3)}, "x0 has 3 entries"),
        ({"x_true": np.zeros(8)}, "x_true is zero"),
        ({"weights": -np.ones(12)}, "weights must be real and non-negative"),
        ({"tol": -1}, "tol must be"),
        ({"maxiter": 2.5}, "maxiter must be an integer"),
        ({"rng": "seed"}, "rng must be"),
        ({"method": "lsqr"}, "method must be one of"),
        ({"method": SGKS(max_basis=3)}, "max_basis must be at least 5"),
        ({"method": SGKS(start=np.ones(5))}, "start must be"),
        ({"method": SGKS(sketch=np.ones((3, 12)))}, "sketch must be real, with 7 columns"),
        ({"callback": 1}, "callback must be"),
        ({"preconditioner": np.ones((3, 8))}, "preconditioner must be square"),
        ({"preconditioner": "ilu"}, "preconditioner must be one of"),
        ({"A": np.array([[1.0, "2"]], object)}, "A must hold numbers"),
        ({"penalty": "tv"}, "penalty must be"),
        ({"penalty": IsotropicTV()}, "L=Gradient"),
    ],
)
def test_errors_name_the_argument(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(**{"A": A, "b": B, "L": L, "lam": 1} | change)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SGKS(sketch="dct"), "sketch must be one of"),
        (lambda: SGKS(sketch_size=0), "sketch_size must be at least 1"),
        (lambda: SGKS(refine=True), "refine must be an integer"),
        (lambda: SGKS(start=0), "start must be at least 1"),
        (lambda: Lp(3), "at most 2"),
        (lambda: Lp(1.5, 0), "eps must be"),
        (lambda: Discrepancy(), "noise_norm or noise_level"),
        (lambda: Discrepancy(-1), "noise_norm must be"),
        (lambda: Gradient((3, 0)), "shape must be at least 1"),
        (lambda: Gradient((3, 3), [1]), "weights has 1 entries"),
        (lambda: Gradient(5, order=3), "order must be 1 or 2"),
        (lambda: Convolution([[1]], (3, 3), "mirror"), "boundary must be"),
        (lambda: Convolution([1], (3, 3)), "psf needs 2 axes"),
    ],
)
def test_options_are_checked(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"method": "gks", "maxiter": 10**6}, "maxiter"),
        ({"method": "hybrid-lsqr", "maxiter": 10**6}, "maxiter"),
        ({"method": SGKS(max_basis=10**6), "maxiter": 10**6}, "max_basis"),
        ({"method": SGKS("gaussian", sketch_size=900_000)}, "sketch_size"),
    ],
)
def test_what_cannot_fit_is_refused(options, advice):
    with pytest.raises(MemoryError, match=f"needs [0-9,.]+ GB.*{advice}"):
        solve(sp.eye_array(10**6, format="csr"), np.ones(10**6), None, 1, **options)


def test_an_absurd_shape_is_refused():
    with pytest.raises(MemoryError, match="shape of A"):
        solve(sp.coo_array((10**14, 10**14)), B, None, 1)


class Container:
    """As a netCDF variable or a CCD frame, which give a masked array when asked for an array."""

    def __init__(self, array):
        self.array = array

    def __array__(self, dtype=None, copy=None):
        return self.array


def masked_forms(values, mask):
    pandas, masked = pytest.importorskip("pandas"), pytest.importorskip("astropy.utils.masked")
    nddata, table = pytest.importorskip("astropy.nddata"), pytest.importorskip("astropy.table")
    array = np.ma.masked_array(np.where(mask, 1e30, values), mask)
    yield array
    yield Container(array)
    yield list(array.reshape(3, 4))
    yield masked.Masked(array.data, mask)
    yield table.MaskedColumn(array)
    yield nddata.CCDData(array.data.reshape(3, 4), mask=mask.reshape(3, 4), unit="adu")
    yield pandas.Series(values, dtype="Float64").mask(mask)
    yield pandas.DataFrame({"b": values}, dtype="Float64").mask(mask[:, None])


@pytest.mark.parametrize("dropped", [0, 3])
@pytest.mark.parametrize("weights", [None, np.arange(12.0)])
def test_masked_measurements_are_dropped(dropped, weights):
    kept = np.arange(12) >= dropped
    factors = kept * (1 if weights is None else weights)
    reference = minimiser(factors[:, None] * A, factors * B, L, 0.5)
    for b in masked_forms(B, ~kept):
        assert agrees(solve(A, b, L, 0.5, tol=1e-12, weights=weights), reference), type(b)


def test_masked_unknowns_are_refused():
    for x0 in masked_forms(B, B > 0):
        with pytest.raises(ValueError, match="x0 has masked"):
            solve(A.T, B[:8], None, 1, x0=x0)


def test_a_data_frame_with_columns_of_several_types():
    pandas = pytest.importorskip("pandas")
    types = [float, bool, "Int64", "boolean", "Float64", int, "uint8", "Float32"]
    frame = pandas.DataFrame(A).astype(dict.fromkeys([1, 3], bool)).astype(dict(enumerate(types)))
    reference = minimiser(frame.to_numpy(float), B, L, 0.5)
    assert agrees(solve(frame, pandas.Series(B), L, 0.5, tol=1e-12), reference)
    frame.loc[2, 2] = pandas.NA
    with pytest.raises(ValueError, match="A has masked or missing"):
        solve(frame, B, L, 0.5)
