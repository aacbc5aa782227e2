"""A rig that is not aligned, views in any order, and previews."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import shapes
from reference import distance
from rigs import counted, grains
from sgks_fast import ConeBeam, Gradient, solve
from sgks_fast.tomography import reconstruct
from sgks_fast.tomography._lean import find_lean
from sgks_fast.tomography._readings import Readings

HALF, FULL = np.arange(0, 180, 2.0), np.arange(0, 360, 6.0)


def run(counts, angles=HALF, **options):
    return reconstruct(counts, angles, **{"flats": 1e4, "lam": 20} | options)


@pytest.mark.parametrize("angles", [HALF, FULL, -HALF], ids=["half", "full", "backwards"])
@pytest.mark.parametrize("tilt", [-3, -0.4, 1.5])
@pytest.mark.parametrize("reach", [0.3, 0.7], ids=["whole", "wide"])
def test_the_lean_is_found(angles, tilt, reach):
    counts = counted(grains(angles, 160, 64, tilt, 34.2, count=90, reach=reach))
    found = find_lean(Readings(counts, 1e4, None, None), angles, None, cone=False)
    assert found == pytest.approx((tilt, 34.2), abs=0.08)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("angles", [HALF, FULL], ids=["half", "full"])
def test_none_is_found_in_an_upright_scan(angles, seed):
    counts = counted(grains(angles, 96, 64, seed=seed), 300)
    assert find_lean(Readings(counts, 300, None, None), angles, 31.0, cone=False) is None


@pytest.fixture(scope="module")
def leaning():
    return counted(grains(HALF, 64, 56, 3.0, 29.1))


def test_it_is_corrected(leaning):
    upright, result = run(counted(grains(HALF, 64, 56, 0, 29.1))), run(leaning)
    assert upright.tilt == 0 and result.tilt == pytest.approx(3, abs=0.1)
    assert any("leans by" in note for note in result.notes)
    assert distance(result.volume[3:-3], upright.volume[3:-3]) < 0.15
    assert distance(run(leaning, tilt=0, tol=1e-2, maxiter=9).volume, upright.volume) > 0.25
    again = run(leaning, tilt=result.tilt, centre=result.centre)
    assert_allclose(again.volume, result.volume, atol=1e-6)


def test_slabs_and_previews_of_a_leaning_scan(leaning, tmp_path):
    whole = run(leaning)
    parts = run(leaning, memory=2.5e7, output=tmp_path / "a.npy")
    assert parts.objective is None and max(map(distance, parts.volume, whole.volume)) < 0.02
    for rows in slice(50, 60), slice(3, 64, 20):
        preview = run(leaning, slices=rows, lam=1)
        assert (preview.tilt, preview.centre) == (whole.tilt, whole.centre)
        assert distance(preview.volume, whole.volume[rows]) < 0.35
    assert run(leaning, bin=2).tilt == pytest.approx(whole.tilt, abs=0.01)


@pytest.mark.parametrize("turn", [180, 360])
def test_the_order_of_the_views_changes_nothing(turn):
    angles = np.arange(70) * 111.246 % turn
    counts, order = counted(grains(angles, 2, 48, count=8)), np.argsort(angles)
    want, got = (run(counts[each], angles[each], lam=None) for each in (order, slice(None)))
    assert got.lam == want.lam
    assert_array_equal(got.volume, want.volume)
    assert_array_equal(got.angles, angles)


@pytest.mark.parametrize("rows", [slice(12, 16), slice(20, 21)])
def test_a_preview_has_the_axis_of_the_measured_scan(data, rows):
    folder = data / "tiff_scan"
    views = np.array([tifffile.imread(path) for path in sorted((folder / "tiffs").iterdir())])
    fields = {
        f"{name}s": tifffile.imread(folder / f"{name}_00001.tiff") for name in ("flat", "dark")
    }
    result = run(views, np.linspace(-88.2, 91.8, 91), slices=rows, **fields)
    assert abs(result.centre - 85.8) < 0.3 and result.tilt == 0
    assert not any("wider" in note for note in result.notes)


def test_given_shifts_are_undone(rng):
    clean, moves = counted(grains(HALF, 20, 56, count=20)), rng.integers(-2, 3, (90, 2))
    moved = np.array([np.roll(view, move, (0, 1)) for view, move in zip(clean, moves, strict=True)])
    want, got = run(clean), run(moved, shifts=moves)
    assert distance(got.volume[4:-4], want.volume[4:-4]) < 0.04


def cone(angles, centre, rows=20):
    balls = [(np.array([4.0, -3, 1]), 5, 0.05), (np.array([-6.0, 5, -1]), 3, 0.08)]
    views = sum(
        a * shapes.ball_views(m, r, angles, (rows, 36), 60, 120, 2.0, centre) for m, r, a in balls
    )
    return views, sum(a * shapes.ball_volume(m, r, (41, 36, 36)) for m, r, a in balls)


LENGTHS = {
    "source_distance": 60,
    "detector_distance": 120,
    "cell": 2.0,
    "values": "integrals",
    "lam": 2,
}


@pytest.mark.slow
@pytest.mark.parametrize("row", [7.0, pytest.param(19.0, marks=pytest.mark.slow)])
def test_a_source_that_faces_another_row(row):
    views, truth = cone(FULL, (row, 18.4), 28)
    result = reconstruct(views, FULL, centre=(row, 18.4), **LENGTHS)
    first = round(20 - row)  # Slice k is at the height of row k.
    assert result.centre == (row, pytest.approx(18.4))
    assert distance(result.volume, truth[first : first + 28]) < 0.2
    some = reconstruct(
        views, FULL, centre=result.centre, slices=slice(int(row), int(row) + 3), **LENGTHS
    )
    assert distance(some.volume, result.volume[int(row) : int(row) + 3]) < 0.05


@pytest.mark.slow
def test_the_sense_of_a_short_scan_is_the_callers():
    angles = np.arange(0, 60, 2.0)
    views = cone(-angles, (0, 17.5), 1)[0]
    assert_array_equal(reconstruct(views, angles, centre=17.5, **LENGTHS).angles, angles)
    assert_array_equal(
        reconstruct(views, angles, centre=17.5, sense="negated", **LENGTHS).angles, -angles
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the residual")
def test_a_flag_keeps_a_sense_that_fits_worse():
    views = cone(-FULL, (0, 17.5), 1)[0]
    assert_array_equal(reconstruct(views, FULL, **LENGTHS).angles, -FULL)
    assert_array_equal(reconstruct(views, FULL, sense="given", centre=17.5, **LENGTHS).angles, FULL)


@pytest.mark.slow
@pytest.mark.parametrize(("slices", "used"), [(12, True), (20, False)])
def test_a_cone_longer_than_its_detector_takes_no_transforms(slices, used):
    A = ConeBeam((slices, 32, 32), FULL, (12, 48), source_distance=90, detector_distance=90)
    result = solve(
        A,
        A @ np.ones(A.shape[1]) ** 2 + np.cos(np.arange(A.shape[0])),
        Gradient(A.grid),
        1.0,
        maxiter=3,
    )
    assert ("cosine" in str(result.plan)) == used


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tilt": 40}, "--tilt"),
        ({"tilt": np.nan}, "--tilt"),
        ({"centre": (3, 20)}, "for a cone"),
        ({"sense": "left"}, "--sense"),
        ({"shifts": np.ones(7)}, "--shifts"),
    ],
)
def test_bad_geometry(leaning, options, message):
    with pytest.raises(ValueError, match=message):
        run(leaning, **options)


@pytest.mark.slow
def test_a_cone_that_leans(rng):
    balls = rng.uniform([-9, -9, -20, 2], [9, 9, 20, 4], (30, 4))
    fine = sum(shapes.ball_views(b[:3], b[3], FULL, (219, 147), 90, 180, 2 / 3) for b in balls)
    upright, leaning = (
        ndimage.rotate(ndimage.uniform_filter(fine, (1, 3, 3)), tilt, (1, 2), False, order=1)
        for tilt in (0, 2)
    )
    lengths = LENGTHS | {"source_distance": 90, "detector_distance": 180}
    upright, leaning = (0.02 * views[:, 13:-13:3, 13:-13:3] for views in (upright, leaning))
    want, got = (reconstruct(views, FULL, **lengths) for views in (upright, leaning))
    with pytest.warns(UserWarning, match="the geometry may be wrong") as caught:
        left = reconstruct(leaning, FULL, tilt=0, **lengths)
    assert caught[0].filename == __file__
    assert want.tilt == 0 and got.tilt == pytest.approx(2, abs=0.1)
    errors = [distance(each.volume[6:-6], want.volume[6:-6]) for each in (got, left)]
    assert errors[0] < 0.1 < errors[1] / 1.5
