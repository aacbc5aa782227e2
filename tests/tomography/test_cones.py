"""Laboratory cone-beam scans, against the exact balls that they show."""

import numpy as np
import pytest
from numpy.linalg import norm

import laboratory
import shapes
from sgks_fast import ConeBeam, Gradient, solve
from sgks_fast.tomography import reconstruct
from sgks_fast.tomography._fan import Fans


def error(scan, volume):
    truth, seen = scan.truth()
    return norm((volume - truth)[seen]) / norm(truth[seen])


@pytest.mark.parametrize(
    ("kind", "most"), [("grazing", 0.145), ("inside", 0.23), ("wide", 0.2), ("half turn", 0.19)]
)
def test_a_scan_converges_soon_and_truly(kind, most):
    scan = laboratory.scan(48, 120, kind)
    result = reconstruct(scan.counts, **scan.keywords)
    assert result.converged and result.iterations < 45 and error(scan, result.volume) < most
    exact = reconstruct(scan.counts, **scan.keywords, lam=result.lam, tol=1e-9).volume
    assert norm(result.volume - exact) < 3.2e-3 * norm(exact)


def test_rows_without_the_object_do_not_choose_lam(rng):
    angles, middle = np.arange(0, 360, 6.0), np.array([2.0, -3.0, 9.0])
    views = rng.normal(0.1 * shapes.ball_views(middle, 5, angles, (32, 32), 120, 120), 0.02)
    distances = {"source_distance": 120, "detector_distance": 120, "cell": 1}
    result = reconstruct(views, angles, values="integrals", sense="given", **distances)
    truth = 0.1 * shapes.ball_volume(middle, 5, (32, 32, 32))
    assert result.converged and norm(result.volume - truth) < 0.25 * norm(truth)
    assert not any("chosen on" in note for note in result.notes)


def test_dropped_and_binned_readings_keep_their_units():
    scan = laboratory.scan(64, 90)
    counts = scan.counts.astype(float)
    counts[::7, 20:24, 30:33] = np.nan
    result = reconstruct(counts, **scan.keywords, bin=2)
    truth = scan.truth()[0].reshape(32, 2, 32, 2, 32, 2).mean((1, 3, 5))
    assert result.dropped and norm(result.volume - truth) < 0.25 * norm(truth)


@pytest.mark.parametrize("source", [70.0, 400.0])
def test_fans_by_parallel_views_are_those_of_the_beam(rng, source):
    angles, places = rng.uniform(-400, 400, 50), np.arange(70) - 31.3
    fans, images = (
        Fans(63, angles, places, source, 2),
        [shapes.disc_image(shapes.some_discs(63, k), 63) for k in (0, 1)],
    )
    beam = ConeBeam(
        (63, 63), angles, 70, source_distance=source, detector_distance=source, centre=31.3
    )
    found, expected = fans @ np.ravel(images), np.ravel([beam @ each.ravel() for each in images])
    assert norm(found - expected) < 6e-3 * norm(expected)
    fans.rmatvec(y := rng.standard_normal(found.size), back := np.empty(fans.shape[1]))
    assert back @ np.ravel(images) == pytest.approx(y @ found, rel=1e-10)


def test_a_cone_that_sees_its_whole_grid_takes_few_steps(rng):
    shape = 40, 36, 44
    A = ConeBeam(
        shape, np.arange(0, 360, 4.0), (60, 64), source_distance=100, detector_distance=100
    )
    x = np.zeros(shape)
    x[3:12, 5:30, 5:38] = 1.0  # A plate far from the source's plane, whose faces no ray touches.
    b = rng.normal(A @ x.ravel(), 0.1)
    result, exact = (solve(A, b, Gradient(shape), 10.0, tol=tol) for tol in (1e-5, 1e-9))
    assert result.iterations < 25 and norm(result.x - exact.x) < 3.2e-3 * norm(exact.x)
