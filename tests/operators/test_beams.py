"""`ParallelBeam` and `ConeBeam`: their geometry, their checks, and their use in `solve`."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import scipy.sparse.linalg as sla
from numpy.testing import assert_allclose, assert_array_equal

import shapes
from reference import difference_matrix, distance, minimiser
from sgks_fast import (
    SGKS,
    ConeBeam,
    Discrepancy,
    Gradient,
    IsotropicTV,
    Lp,
    ParallelBeam,
    Slices,
    check_adjoint,
    problems,
    solve,
)

ANGLES = np.arange(0, 360, 14.4)
cone = partial(ConeBeam, source_distance=40, detector_distance=70)
BEAMS = {
    "parallel": (ParallelBeam(21, ANGLES, 30, centre=13.2), (21, 21)),
    "slices": (Slices(ParallelBeam(12, ANGLES, 17), 3), (3, 12, 12)),
    "fan": (cone((19, 22), ANGLES, 41, spacing=1.3), (19, 22)),
    "cone": (cone((5, 9, 10), ANGLES, (8, 15), spacing=1.5), (5, 9, 10)),
}
each_beam = pytest.mark.parametrize(("A", "grid"), BEAMS.values(), ids=BEAMS)


@pytest.mark.parametrize(
    ("size", "cells", "spacing"), [(127, 150, 1), (201, 91, 2.3), (130, 333, 0.6)]
)
def test_discs(rng, size, cells, spacing):
    angles, discs = rng.uniform(-500, 500, 31), shapes.some_discs(size)
    geometry = {"spacing": spacing, "centre": 0.47 * cells + rng.uniform(-3, 3, 31)}
    views = ParallelBeam(size, angles, cells, **geometry) @ shapes.disc_image(discs, size).ravel()
    assert distance(views, shapes.disc_sinogram(discs, angles, cells, **geometry).ravel()) < 5e-3


@pytest.mark.parametrize("spacing", [0.6, 2.0])
def test_a_ball_off_the_axis(rng, spacing):
    shape, middle, angles = (51, 60, 65), np.array([9.3, -6.1, 5.7]), rng.uniform(0, 360, 5)
    cells = round(130 / spacing), round(150 / spacing)
    centre = np.array(cells) / 2 + rng.uniform(-5, 5, (5, 2))
    A = ConeBeam(
        shape,
        angles,
        cells,
        source_distance=120,
        detector_distance=240,
        spacing=spacing,
        centre=centre,
    )
    exact = shapes.ball_views(middle, 17, angles, cells, 120, 240, spacing, centre)
    assert distance(A @ shapes.ball_volume(middle, 17, shape).ravel(), exact.ravel()) < 0.03


def test_the_geometry_is_that_of_the_matrices():
    y, x = np.mgrid[:40, :40]
    image = np.exp(-((x - 25) ** 2 + (y - 16) ** 2) / 40).ravel()
    flat = {"angles": ANGLES, "cells": 61, "spacing": 0.8, "centre": 27.3}
    assert (
        distance(ParallelBeam(40, **flat) @ image, problems.parallel_beam(40, **flat) @ image)
        < 0.01
    )
    fan = flat | {"source_distance": 60, "detector_distance": 75}
    expected = problems.fan_beam(40, **fan) @ image
    assert distance(ConeBeam((40, 40), **fan) @ image, expected) < 0.01
    whole = ConeBeam((7, 40, 40), **fan | {"cells": (5, 61), "centre": (1, 27.3)})
    assert distance((whole @ np.tile(image, 7)).reshape(-1, 5, 61)[:, 1].ravel(), expected) < 0.01


@pytest.mark.parametrize("spacing", [0.23, 0.9, 1.0, 3.7])
def test_an_even_block_casts_no_moire(spacing):
    """Rays that cross two opposite faces have a length that is known."""
    cells = round(12 / spacing)
    A = ConeBeam(
        (40, 20, 60),
        [0, 17],
        (cells, cells),
        source_distance=90,
        detector_distance=90,
        spacing=spacing,
    )
    v, u = (np.indices((cells, cells)) - (cells - 1) / 2) * spacing / 90
    turns = np.radians(A.angles)[:, None, None]
    lengths = 20 * np.sqrt(1 + u**2 + v**2) / (np.cos(turns) - u * np.sin(turns))
    assert_allclose(A @ np.ones(A.shape[1]), lengths.ravel(), rtol=1e-3)


@each_beam
def test_they_are_linear_operators_that_pickle(rng, A, grid):
    x = rng.standard_normal(A.shape[1])
    b, small = A @ x, len(pickle.dumps(A))
    assert check_adjoint(A) < 1e-12 and small < 3000
    assert_array_equal(pickle.loads(pickle.dumps(A)) @ x, b)
    assert_allclose(A @ np.column_stack([x, 1j * x]), np.column_stack([b, 1j * b]))
    assert all((y == b).all() for y in ThreadPoolExecutor(4).map(A.matvec, [x] * 40))
    theirs = sla.lsqr(A, b, damp=1, atol=1e-10, btol=1e-10)[0]
    assert distance(solve(A, b, lam=1).x, theirs) < 1e-4


def noisy(A, grid, rng):
    truth = np.broadcast_to(np.outer(*map(np.hanning, grid[-2:])) > 0.3, grid).ravel()
    return A @ truth + rng.normal(0, 0.1, A.shape[0])


@pytest.mark.slow
@each_beam
@pytest.mark.parametrize("method", ["sgks", "gks", "cg", SGKS("sparse"), "hybrid-lsqr"], ids=str)
def test_every_method(rng, unfactorized, A, grid, method):
    b, L = noisy(A, grid, rng), None if method == "hybrid-lsqr" else Gradient(grid)
    result = solve(A, b, L, 2.0, method=method)
    least = minimiser(A @ np.eye(A.shape[1]), b, L and difference_matrix(grid), 2.0)
    assert result.converged and distance(result.x, least) < 3e-3


@pytest.mark.slow
@each_beam
@pytest.mark.parametrize(
    "options",
    [
        {"lam": "auto"},
        {"lam": "gcv"},
        {"lam": "lcurve"},
        {"lam": Discrepancy(noise_level=0.05)},
        {"lam": 0.3, "penalty": IsotropicTV(0.01), "bounds": (0, None)},
        {"lam": 1.0, "fidelity": Lp(1.3, 0.05)},
        {"lam": 1.0, "method": SGKS(refine=None, sketch_size=10**4), "maxiter": 40},
    ],
    ids=str,
)
def test_every_option_does_as_on_the_same_matrix(rng, A, grid, options):
    b = noisy(A, grid, rng)
    common = {"L": Gradient(grid), "weights": rng.integers(3, size=b.size)} | options
    ours, dense = solve(A, b, **common), solve(matrix := A @ np.eye(A.shape[1]), b, **common)
    if ours.lam != dense.lam and options["lam"] == "auto":  # A scan, and the exact curve.
        assert ours.lam == pytest.approx(dense.lam, rel=0.25)
        dense = solve(matrix, b, **common | {"lam": ours.lam})
    assert ours.stop_reason == dense.stop_reason and distance(ours.x, dense.x) < 5e-3


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1, 1e-50])
@pytest.mark.parametrize("tol", [1e-5, 1e-11])
def test_single_precision_neither_fakes_nor_blocks_convergence(rng, unit, tol):
    angles, L = np.arange(0, 180, 1.0), Gradient((2, 300, 300))
    A = Slices(ParallelBeam(300, angles, 430), 2)
    assert A._bind().approximate().precision > 1e-7
    b = shapes.disc_sinogram(shapes.some_discs(300), angles, 430) + rng.normal(0, 1, (2, 180, 430))
    result = solve(A, unit * b, L, 300.0, tol=tol)
    x, b = result.x / unit, b.ravel()
    gradient = A.rmatvec(A @ x - b) + 300 * L.rmatvec(L @ x)
    assert result.converged and np.linalg.norm(gradient) < tol * np.linalg.norm(A.rmatvec(b))


@pytest.mark.slow
@pytest.mark.parametrize("penalised", [True, False])
@pytest.mark.parametrize("kind", ["parallel", "weighted slices", "two scans", "fan", "cone"])
def test_the_ramp_saves_iterations_without_a_probe(monkeypatch, rng, kind, penalised):
    monkeypatch.delattr("sgks_fast._preconditioners.symbols.from_probe")
    angles, far = np.arange(0, 360, 2.9), {"source_distance": 300, "detector_distance": 600}
    flat = ParallelBeam(96, angles, 140)
    A, grid = {
        "parallel": (flat, (96, 96)),
        "weighted slices": (Slices(flat, 3), (3, 96, 96)),
        "two scans": ([flat, ParallelBeam(96, angles + 1, 70, spacing=2)], (96, 96)),
        "fan": (ConeBeam((96, 96), angles, 140, spacing=2, **far), (96, 96)),
        "cone": (ConeBeam((3, 96, 96), angles, (5, 140), spacing=2, **far), (3, 96, 96)),
    }[kind]
    truth = np.broadcast_to(problems.shepp_logan(96), grid).ravel()
    b = np.concatenate([block @ truth for block in (A if isinstance(A, list) else [A])])
    weights = rng.uniform(50, 100, b.size) if "weighted" in kind else None
    run = partial(
        solve,
        A,
        b,
        Gradient(grid) if penalised else None,
        30.0 if weights is None else 2e5,
        weights=weights,
    )
    with_it, without = run(), run(preconditioner=None)
    assert with_it.converged and distance(with_it.x, without.x) < 3e-3
    assert with_it.iterations < 0.8 * without.iterations


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: ParallelBeam(8, [0, np.nan]), ValueError, "angles has non-finite"),
        (lambda: ParallelBeam(8, []), ValueError, "angles must hold"),
        (lambda: ParallelBeam(8, np.ones((2, 3))), ValueError, "angles must hold"),
        (lambda: ParallelBeam((8, 8), [0]), TypeError, "size must be an integer"),
        (lambda: ParallelBeam(8, [0], spacing=0), ValueError, "spacing"),
        (lambda: ParallelBeam(8, [0, 1], centre=[1, 2, 3]), ValueError, "each of the 2 views"),
        (lambda: ParallelBeam(8, [0, 90], centre=12), ValueError, "no ray meets the grid"),
        (lambda: ParallelBeam(8, [0], centre=np.inf), ValueError, "centre has non-finite"),
        (lambda: ParallelBeam(10**7, [0]), MemoryError, "size 10000000"),
        (lambda: ParallelBeam(8, [0], 10**14), MemoryError, "cells"),
        (lambda: ParallelBeam(8, [0], spacing=1e-13), MemoryError, "wider cells"),
        (lambda: cone((8, 8, 8), [np.inf], (8, 8)), ValueError, "angles has non-finite"),
        (lambda: cone((8, 8, 8), [0], 8), ValueError, "a cone needs"),
        (lambda: cone((8, 60, 60), [0, 45], (8, 8)), ValueError, "source is inside the volume"),
        (lambda: cone((8, 8, 8), [0], (8, 8), centre=3), ValueError, r"\(row, column\)"),
        (lambda: cone((8, 8, 8), [0], (8, 8), centre=(20, 3)), ValueError, "no ray meets"),
        (lambda: cone((8, 8), [0], 8, centre=-9), ValueError, "no ray meets"),
        (lambda: cone((8, 8), [0], 8, spacing=1e-7), ValueError, "all in voxels"),
        (lambda: cone((10**12, 9, 9), [0], (8, 8)), MemoryError, "fewer voxels"),
    ],
)
def test_bad_geometry(make, error, message):
    with pytest.raises(error, match=message):
        make()


@pytest.mark.parametrize(
    ("name", "good", "swapped"),
    [
        ("parallel", [(25, 30), (750, 1), (5, 5, 30), (1, 25, 30)], (30, 25)),
        ("slices", [(3, 25, 17), (3, 425)], (25, 3, 17)),
        ("cone", [(25, 8, 15), (200, 15)], (25, 15, 8)),
    ],
)
def test_data_in_the_wrong_order_is_refused(name, good, swapped):
    run = partial(solve, BEAMS[name][0], lam=1, maxiter=1)
    assert len({run(np.ones(shape)).objective for shape in good}) == 1
    with pytest.raises(ValueError, match=r"b has shape .* another order"):
        run(np.ones(swapped))
    with pytest.raises(ValueError, match=r"weights has shape .* another order"):
        run(np.ones(good[0]), weights=np.ones(swapped))
    with pytest.raises(ValueError, match="A makes data of shape"):
        run(np.ones(7))


def test_centres_for_each_view_and_the_callers_arrays(rng):
    angles, columns, x = ANGLES.copy(), rng.uniform(5, 9, ANGLES.size), rng.random(450)
    A = cone((5, 9, 10), angles, (8, 15), centre=(3.5, columns))
    each = [
        cone((5, 9, 10), a, (8, 15), centre=(3.5, c)) for a, c in zip(angles, columns, strict=True)
    ]
    angles[:] = columns[:] = 0
    assert_allclose(A @ x, np.concatenate([view @ x for view in each]), atol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(("span", "pays"), [(180, True), (40, False)])
def test_the_ramp_serves_few_views_unless_they_come_from_one_side(span, pays):
    A = ParallelBeam(400, np.arange(100) * span / 100)
    b = A @ problems.shepp_logan(400).ravel()
    plan = solve(A, b, Gradient((400, 400)), 20, maxiter=30).plan
    assert ("the beam's geometry" in str(plan)) == pays
