import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from reference import distance
from sgks_fast import Convolution, problems, solve


def seismic_24():
    def along(count):
        return 24 * (np.arange(count) + 0.5) / count - 12

    receivers = [(-12, y) for y in along(16)] + [(x, 12) for x in along(16)]
    return problems.ray_matrix(24, [[(12, y)] for y in along(36)], receivers)


GEOMETRIES = {
    "parallel_32": lambda: problems.parallel_beam(32, np.linspace(0, 179, 24)),
    "fan_32": lambda: problems.fan_beam(
        32, np.arange(0, 360, 10), 48, source_distance=64, detector_distance=96, spacing=80 / 48
    ),
    "seismic_24": seismic_24,
}


@pytest.mark.parametrize("name", GEOMETRIES)
def test_matches_air_tools(data, name):
    ours, size = GEOMETRIES[name]().toarray(), int(name[-2:])
    theirs = scipy.io.loadmat(data / f"{name}.mat")["A"].toarray()
    assert_allclose(
        ours.reshape(-1, size, size),
        theirs.reshape(-1, size, size).transpose(0, 2, 1),
        atol=1e-10,
        rtol=0,
    )


def test_rays_match_sampling_along_them(rng):
    starts, stops = rng.uniform(-6, 6, (2, 40, 2))
    matrix = problems.ray_matrix(7, starts, stops)
    assert matrix.has_canonical_format
    edges = np.arange(8) - 3.5
    for row, start, stop in zip(matrix.toarray(), starts, stops, strict=True):
        x, y = np.linspace(start, stop, 20_000).T
        expected = np.histogram2d(-y, x, (edges, edges))[0] * np.linalg.norm(stop - start) / 20_000
        assert_allclose(row, expected.ravel(), atol=2e-3)


def test_rays_along_grid_lines_and_through_corners_count_once():
    sums = problems.parallel_beam(4, [0, 90, 180, 270, 45], 3).sum(axis=1).reshape(5, 3)
    assert_allclose(sums[:4], 4)
    assert_allclose(sums[4], 4 * 2**0.5 - np.array([2, 0, 2]))


def test_off_centre_axis():
    wide = problems.parallel_beam(8, [33], 13).toarray()
    assert_allclose(problems.parallel_beam(8, [33], 9, centre=2).toarray(), wide[4:])


@pytest.mark.parametrize(
    "make", [problems.deblur, problems.ct, problems.seismic, problems.dynamic_ct]
)
def test_gallery(make):
    p = make(21, noise=0.02)
    clean = p.A @ p.x_true
    assert distance(p.b, clean) == pytest.approx(0.02)
    assert np.linalg.norm(p.b - clean) == pytest.approx(p.noise_norm)
    assert p.A.shape == (np.prod(p.data_shape), np.prod(p.shape))
    assert_array_equal(p.b, make(21, noise=0.02).b)
    assert (p.b != make(21, noise=0.02, rng=1).b).all()
    assert solve(p.A, p.b, p.L, p.lam, x_true=p.x_true).history.rre[-1] < 0.8


def test_shepp_logan_is_the_reference_phantom(data):
    assert_allclose(
        problems.shepp_logan(500), np.load(data / "phantoms.npz")["shepp_logan_500"], atol=1e-6
    )


@pytest.mark.slow
def test_hst_deblurring(data):
    arrays = np.load(data / "hst_motion_400.npz")
    blur = Convolution(arrays["psf"], (400, 400), "zero")  # The boundary that `blurred` shows.
    assert_allclose(blur @ arrays["x_true"].ravel(), arrays["blurred"].ravel(), atol=1e-6)
    p = problems.deblur(image=arrays["x_true"], psf=arrays["psf"])
    result = solve(p.A, p.b, p.L, 0.003)
    assert result.converged
    assert distance(result.x, p.x_true) == pytest.approx(0.0745, abs=0.002)
