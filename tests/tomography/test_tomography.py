"""`tomography.reconstruct` on scans with the faults of real ones."""

import h5py
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from scipy.ndimage import laplace

import shapes
from reference import difference_matrix, distance, minimiser
from scans import CELLS, CENTRE, DISCS, FLAT, FULL_TURN, HALF_TURN, counts, error
from sgks_fast import Discrepancy, ParallelBeam
from sgks_fast._operators import as_operator
from sgks_fast.tomography import reconstruct
from sgks_fast.tomography._stripes import Unstriped

pytestmark = pytest.mark.filterwarnings("error:the residual")
WIDE = shapes.some_discs(110, 1) * [1, 1, 1, 0.015]
GOOD = 0.1  # Nearly all of which comes from putting discs on so coarse a grid.


@pytest.mark.parametrize(
    "angles",
    [HALF_TURN, FULL_TURN, 70 - HALF_TURN, 137.508 * np.arange(89), np.linspace(0, 360, 101)],
    ids=["half", "full", "backwards", "golden", "closed"],
)
def test_it_needs_only_the_data(angles):
    data = counts(angles=angles)
    result = reconstruct(kept := data.copy(), angles, flats=FLAT)
    assert result.converged and result.volume.shape == (1, CELLS, CELLS)
    assert result.centre == pytest.approx(CENTRE, abs=0.15)
    assert error(result.volume[0]) < GOOD
    assert_array_equal(data, kept)


def test_it_is_the_minimiser_with_air_beyond_the_detector():
    angles, discs = np.arange(0, 180, 6.0), DISCS * [0.25, 0.25, 0.25, 1]
    b = shapes.disc_sinogram(discs, angles, 20, centre=9.2)
    A = ParallelBeam(20, angles, 40, centre=19.2) @ np.eye(400)
    least = minimiser(A, np.pad(b, ((0, 0), (10, 10))).ravel(), difference_matrix((20, 20)), 3)
    result = reconstruct(b, angles, values="integrals", centre=9.2, lam=3)
    assert distance(result.volume.ravel(), least) < 5e-3


@pytest.mark.parametrize("flats", [FLAT, None], ids=["flats", "none"])
@pytest.mark.parametrize(
    "beam",
    [
        0.6,
        1.3,
        np.linspace(1, 0.7, 90)[:, None, None],
        np.random.default_rng(1).normal(1, 0.04, (90, 1, 1)),
        np.linspace(1, 0.85, CELLS),
    ],
    ids=["dim", "bright", "fading", "flickering", "sloping"],
)
def test_air_that_does_not_read_zero_leaves_no_rim(beam, flats):
    result = reconstruct(counts(beam=beam), HALF_TURN, flats=flats)
    assert result.centre == pytest.approx(CENTRE, abs=0.2)
    assert error(result.volume[0]) < GOOD
    assert "air" in result.notes[0]


def test_without_flats_each_row_has_its_own_beam():
    beam = np.array([1.0, 0.6, 0.9])[:, None]
    uneven = reconstruct(counts(rows=3, beam=beam), HALF_TURN, lam=5)
    assert distance(uneven.volume, reconstruct(counts(rows=3), HALF_TURN, lam=5).volume) < 0.05


def test_a_small_size_crops_the_picture():
    whole, part = (reconstruct(counts(), HALF_TURN, flats=FLAT, lam=5, size=n) for n in (64, 30))
    assert distance(part.volume, whole.volume[:, 17:-17, 17:-17]) < 0.01


@pytest.mark.parametrize("centre", [4.4, 11.8, 58.1])
def test_an_axis_near_the_edge(centre):
    result = reconstruct(counts(WIDE * [0.9, 0.9, 0.9, 1], FULL_TURN, centre), FULL_TURN)
    assert result.centre == pytest.approx(centre, abs=0.3)
    assert result.volume.shape[1] >= 100
    assert error(result.volume[0], WIDE * [0.9, 0.9, 0.9, 1]) < GOOD


@pytest.mark.parametrize(
    ("discs", "angles"),
    [(WIDE, HALF_TURN[:60]), (DISCS * [1, 1, 1, 0], FULL_TURN), (DISCS, HALF_TURN[:8])],
    ids=["cut off, with no opposite views", "nothing but air", "a narrow span"],
)
def test_an_axis_that_the_data_cannot_tell_is_asked_for(discs, angles):
    with pytest.raises(ValueError, match="give --centre"):
        reconstruct(counts(discs, angles), angles, flats=FLAT)


def test_cells_that_do_not_respond_are_dropped(rng):
    data = counts()
    data[..., 20], data[..., 40:42], data[..., 50] = 9000, 65535, rng.normal(500, 5, (90, 1))
    data[..., 28] = np.where(np.arange(90)[:, None] % 3, data[..., 28] // 2, 0)
    result = reconstruct(data, HALF_TURN, flats=FLAT)
    assert result.dropped == 5 * 90
    assert error(result.volume[0]) < 1.2 * GOOD


def test_masked_readings_and_lost_views_are_dropped(rng):
    data = np.ma.array(counts(), mask=rng.random((90, 1, CELLS)) < 0.01)
    data[17] = np.ma.masked
    result = reconstruct(data, HALF_TURN, flats=FLAT)
    assert result.dropped == data.mask.sum()
    assert error(result.volume[0]) < GOOD


def test_rings_are_noticed_and_suppressed(rng):
    striped, options = counts() * rng.normal(1, 0.03, CELLS), {"flats": FLAT, "lam": 10}
    plain = reconstruct(striped, HALF_TURN, centre=CENTRE, rings=False, **options).volume
    clean, treated, both = (
        reconstruct(data, HALF_TURN, centre=CENTRE, rings=rings, **options).volume
        for data, rings in ((counts(), None), (striped, None), (counts(), True))
    )
    assert (clean != both).any()
    left, before = (np.std(laplace(d[0])) for d in (treated - both, plain - clean))
    assert left < before / 4
    assert error(treated[0]) < error(plain[0])


def test_the_weighing_of_stripes_has_an_exact_adjoint(rng):
    A = Unstriped(as_operator(ParallelBeam(12, HALF_TURN), "A"), rng.random((1, 90, 12)) > 0.1, 1)
    x, y, back = rng.standard_normal(144), rng.standard_normal(1080), np.empty(144)
    A.rmatvec(y, back)
    assert (A @ x) @ y == pytest.approx(x @ back, rel=1e-10)


@pytest.mark.parametrize(
    ("true", "given", "centre"),
    [
        (HALF_TURN, HALF_TURN, 27.0),
        (HALF_TURN, 2 * HALF_TURN, CENTRE),
        (FULL_TURN, FULL_TURN / 2, CENTRE),
    ],
)
def test_a_wrong_geometry_is_warned_of(true, given, centre):
    with pytest.warns(UserWarning, match="far above the noise.*--centre.*angles"):
        reconstruct(counts(angles=true), given, flats=FLAT, centre=centre)


BALLS = [(np.array([5, -3, 3]), 6, 0.04), (np.array([-7, 5, -4]), 4, 0.07)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "span", "sense", "slices"),
    [(24, 360, 1, None), (24, 360, -1, slice(14, 17)), (1, 360, -1, None), (8, 230, -1, None)],
    ids=["cone", "backwards", "fan", "short scan of a long object"],
)
def test_a_cone_in_either_sense(rows, span, sense, slices):
    angles, balls = np.arange(0, span, 6.0), [(m * [1, 1, rows > 1], r, a) for m, r, a in BALLS]
    geometry = sense * angles, (rows, 36), 60, 120, 2.0, ((rows - 1) / 2, 18.4)
    integrals = sum(a * shapes.ball_views(m, r, *geometry) for m, r, a in balls)
    lengths = {"source_distance": 24, "detector_distance": 48, "cell": 0.8}
    result = reconstruct(FLAT * np.exp(-integrals), angles, lam=4, slices=slices, **lengths)
    truth = sum(a * shapes.ball_volume(m, r, (rows, 36, 36)) for m, r, a in balls)
    assert result.converged
    assert result.centre == pytest.approx(18.4, abs=0.3)
    assert_array_equal(result.angles, sense * angles)
    assert distance(result.volume, truth[slices or slice(None)]) < 0.2


def test_a_discrepancy_is_met_on_the_measured_cells(rng):
    clean = shapes.disc_sinogram(DISCS, HALF_TURN, CELLS)
    b, rule = rng.normal(clean, 0.05), Discrepancy(0.05 * clean.size**0.5)
    image = reconstruct(b, HALF_TURN, values="integrals", centre=31.5, lam=rule).volume
    residual = ParallelBeam(CELLS, HALF_TURN) @ image.ravel() - b.ravel()
    assert np.linalg.norm(residual) == pytest.approx(1.01 * rule.noise_norm, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"angles": HALF_TURN[1:]}, "89 angles for 90 views"),
        ({"angles": np.radians(HALF_TURN)}, "degrees, not radians"),
        ({"projections": -np.log(counts() / FLAT), "flats": None}, "--values"),
        ({"projections": -np.log(counts() / FLAT), "flats": 1.0}, "--values"),
        ({"projections": counts(WIDE), "flats": None}, "give --flats"),
        ({"projections": np.zeros(90)}, "view, row, cell"),
        ({"flats": np.ones((2, 1, 63))}, "flats has shape"),
        ({"values": "integrals"}, "take no flats"),
        ({"cell": 1.0}, "needs all of"),
        ({"source_distance": 400, "detector_distance": 150, "cell": 1}, "from the source"),
        ({"source_distance": 0.4, "detector_distance": 0.6, "cell": 1}, "one unit"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        reconstruct(**{"projections": counts(), "angles": HALF_TURN, "flats": FLAT} | changes)


def test_the_axes_of_measured_scans(data):
    folder, options = data / "tiff_scan", {"lam": 100, "maxiter": 0}
    stack = np.array([tifffile.imread(path) for path in sorted(folder.glob("tiffs/*"))])
    fields = {f"{k}s": tifffile.imread(folder / f"{k}_00001.tiff") for k in ("flat", "dark")}
    neutrons = tifffile.imread(data / "neutron_360.tif")
    with h5py.File(data / "tooth.h5") as file:
        scan = file["exchange"]
        own = {"flats": scan["data_white"], "darks": scan["data_dark"]}
        results = [
            reconstruct(stack, np.linspace(-88.2, 91.8, 91), **fields, **options),
            reconstruct(neutrons, np.linspace(0, 360, 459), **options),
            reconstruct(scan["data"], scan["theta"], **own, **options),
        ]
    assert [each.centre for each in results] == pytest.approx([85.8, 244.9, 296.2], abs=0.5)
    assert results[1].dropped == 2 * 459
