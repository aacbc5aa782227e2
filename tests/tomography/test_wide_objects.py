"""Scans of objects that are wider than the detector."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import shapes
from reference import distance
from scans import CELLS, FLAT, FULL_TURN, HALF_TURN
from sgks_fast import Discrepancy, Lp, Poisson
from sgks_fast.tomography import reconstruct
from sgks_fast.tomography._axis import find_axis

pytestmark = pytest.mark.filterwarnings("error")
CENTRE = 30.7
GRAINS = np.array([[8, 6, 5, 0.6], [-11, -4, 4, -0.5], [3, -9, 3, 0.7]])
RADII = np.hypot(*(np.indices((CELLS, CELLS)) - (CELLS - 1) / 2))
SEEN = RADII < CENTRE
# Each is x, y, the half-widths along them, and the attenuation.
BODIES = {
    "just too wide": (0, 0, 35, 35, 0.02),
    "twice": (0, 0, 64, 64, 0.012),
    "five times": (0, 0, 160, 160, 0.005),
    "off the axis": (45, -25, 100, 100, 0.008),
    "to one side": (15, 5, 36, 36, 0.02),
    "oval": (0, 0, 65, 27, 0.014),
    "plate": (0, 0, 150, 17, 0.008),
}


def integrals(body, angles=HALF_TURN, centre=CENTRE):
    (x, y, wide, high, value), turns = body, np.radians(angles)[:, None]
    miss = np.arange(CELLS) - centre - x * np.cos(turns) - y * np.sin(turns)
    square = (wide * np.cos(turns)) ** 2 + (high * np.sin(turns)) ** 2
    chords = 2 * wide * high / square * np.sqrt(np.maximum(square - miss**2, 0))
    return value * (chords + shapes.disc_sinogram(GRAINS, angles, CELLS, centre=centre))


def counted(integrals):
    return np.random.default_rng(0).poisson(FLAT * np.exp(-integrals))


def excess(image, body):
    """Over the true picture, in units of the body's attenuation."""
    (x, y, wide, high, value), places = body, np.arange(len(image)) - (len(image) - 1) / 2
    depth = (1 - np.hypot((places - x) / wide, (places[:, None] + y) / high)) * min(wide, high)
    return image / value - np.clip(depth + 0.5, 0, 1) - shapes.disc_image(GRAINS, len(image))


def assert_true(image, body, spread=0.09):
    left, margin = excess(image, body), (len(image) - CELLS) // 2
    left = left[margin:, margin:][:CELLS, :CELLS]
    inner = left[RADII < 20].mean()
    assert abs(left[SEEN & (RADII > 28)].mean() - inner) < 0.06
    assert abs(inner) < 0.2
    assert left[SEEN].std() < spread


@pytest.mark.slow
@pytest.mark.parametrize("angles", [HALF_TURN, FULL_TURN], ids=["half", "full"])
@pytest.mark.parametrize("body", BODIES.values(), ids=BODIES)
def test_there_is_no_rim_and_no_blur(body, angles):
    result = reconstruct(counted(integrals(body, angles)), angles, flats=FLAT, centre=CENTRE)
    assert result.converged and any("wider" in note for note in result.notes)
    assert_true(result.volume[0], body, 0.12 if body == BODIES["plate"] else 0.08)


@pytest.mark.parametrize(
    ("angles", "centre"), [(np.linspace(0, 180, 91), CENTRE), (FULL_TURN, CENTRE), (FULL_TURN, 9.4)]
)
def test_the_axis_is_found(angles, centre):
    body = 4, -3, 75, 75, 0.012
    result = reconstruct(counted(integrals(body, angles, centre)), angles, flats=FLAT)
    assert result.centre == pytest.approx(centre, abs=0.4)
    assert_true(result.volume[0], body)


@pytest.mark.parametrize("seed", range(3))
def test_one_noisy_slice_of_many_views_tells_the_axis(seed):
    angles, centre = np.arange(0, 180, 0.2), 203.3
    discs = shapes.some_discs(800, seed) * [1, 1, 1, 0.0025]
    chords = shapes.disc_sinogram(discs, angles, 400, centre=centre)
    data = np.log(1e4 / np.random.default_rng(0).poisson(1e4 * np.exp(-chords)))
    assert find_axis(data[None], angles, whole=False) == pytest.approx(centre, abs=0.6)


def test_a_smooth_object_does_not_tell_the_axis_in_a_half_turn():
    chords = shapes.disc_sinogram([[0, 0, 100, 0.008]], HALF_TURN, CELLS, centre=CENTRE)
    for seed in range(10):
        data = np.random.default_rng(seed).poisson(5e3 * np.exp(-chords))
        with pytest.raises(ValueError, match="give --centre"):
            reconstruct(data, HALF_TURN, flats=5e3)


def test_a_wrong_axis_is_warned_of():
    data = counted(integrals(BODIES["twice"], FULL_TURN))
    with pytest.warns(UserWarning, match=r"axis at cell 30\.[678].*--centre"):
        reconstruct(data, FULL_TURN, flats=FLAT, centre=34, lam=10)


def test_a_plate_shows_the_air_only_edge_on():
    data = counted(integrals(BODIES["plate"]) + 0.3)
    for flats in (FLAT, None):
        result = reconstruct(data, HALF_TURN, flats=flats, centre=CENTRE)
        assert_true(result.volume[0], BODIES["plate"], 0.12)


@pytest.mark.slow
def test_each_layer_has_its_own_density_in_any_slab(tmp_path):
    bodies = (
        [(0, 0, 70, 70, 0.016)] * 12 + [(0, 0, 45, 45, 0.007)] * 12 + [(0, 0, 20, 20, 0.01)] * 9
    )
    data = counted(np.stack([integrals(body) for body in bodies], 1))
    options = {"flats": FLAT, "centre": CENTRE, "lam": 30}
    whole = reconstruct(data, HALF_TURN, **options).volume
    for row in (5, 18, 30):
        assert_true(whole[row], bodies[row])
    parts = reconstruct(data, HALF_TURN, memory=3e7, **options)
    assert parts.objective is None
    assert max(map(distance, parts.volume, whole)) < 0.01


@pytest.mark.parametrize(("true", "given"), [(360, 180), (180, 360), (220, 180)])
def test_a_wrong_span_of_the_angles_is_noticed(true, given):
    turns = np.arange(180) / 180
    data = counted(integrals(BODIES["twice"], true * turns))
    with pytest.warns(UserWarning, match="opposite views"):
        reconstruct(data, given * turns, flats=FLAT, centre=CENTRE, lam=10)


def test_a_robust_fit_ignores_outliers(rng):
    body = BODIES["twice"]
    data = np.where(rng.random((90, CELLS)) < 0.005, 3 * FLAT, counted(integrals(body)))
    result = reconstruct(data, HALF_TURN, flats=FLAT, centre=CENTRE, fidelity=Lp(1))
    assert_true(result.volume[0], body)


def test_a_bound_at_zero_keeps_the_pores():
    body = BODIES["five times"]
    result = reconstruct(
        counted(integrals(body)), HALF_TURN, flats=FLAT, centre=CENTRE, fidelity=Poisson()
    )
    assert_true(result.volume[0], body)


def test_a_discrepancy_gives_way_to_the_automatic_rule():
    data, options = counted(integrals(BODIES["twice"])), {"flats": FLAT, "centre": CENTRE}
    result = reconstruct(data, HALF_TURN, lam=Discrepancy(0.7), **options)
    assert any("automatic rule" in note for note in result.notes)
    assert result.lam == reconstruct(data, HALF_TURN, **options).lam


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "sense", "centre"), [(1, 1, CENTRE), (1, -1, 9.3), (7, -1, CENTRE)]
)
def test_a_cone_in_either_sense(rows, sense, centre):
    body, angles = (4, -3, 85, 85, 0.01), FULL_TURN[::2]
    geometry = sense * angles, (rows, CELLS), 150, 300, 2.0, ((rows - 1) / 2, centre)
    balls = [(4, -3, 85, 1), *GRAINS]
    chords = sum(v * shapes.ball_views(np.array([x, y, 0]), r, *geometry) for x, y, r, v in balls)
    lengths = {"source_distance": 150, "detector_distance": 300, "cell": 2.0}
    result = reconstruct(counted(0.01 * chords), angles, flats=FLAT, lam=50, tol=1e-4, **lengths)
    assert_array_equal(result.angles, sense * angles)
    assert_true(result.volume[rows // 2], body)


@pytest.mark.parametrize("cells", [1, 3, 8, 9, 13])
def test_a_tiny_detector(cells):
    data = integrals(BODIES["twice"])[:, 25:][:, :cells]
    result = reconstruct(data, HALF_TURN, values="integrals", centre=(cells - 1) / 2, lam=1)
    assert result.converged and np.isfinite(result.volume).all()
