"""`imaging.deblur`, the unknown border, and λ under noise that is not white."""

import pickle

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal

import scenes
from reference import distance, minimiser
from sgks_fast import Convolution, Discrepancy, Gradient, IsotropicTV, Lp, Poisson, Slices, solve
from sgks_fast.imaging import deblur

pytestmark = pytest.mark.filterwarnings("ignore:the faint parts")
BELL, SCENE = scenes.gaussian(1.5, 1.5), scenes.edges(72, np.random.default_rng(0))


def blurred(scene, psf, level=0.002):
    return np.random.default_rng(1).normal(ndimage.convolve(scene, psf / psf.sum()), level)


def left(x, data, truth):
    """The error of x over that of the data."""
    return distance(np.asarray(x), truth) / distance(data, truth)


@pytest.mark.parametrize(
    ("shape", "sides"),
    [((30,), (4,)), ((9, 14), (2, 3)), ((20, 17), (13, 12)), ((5, 6, 7), (3, 1, 4))],
)
def test_an_unknown_border_is_a_valid_convolution(rng, shape, sides):
    A = pickle.loads(pickle.dumps(Convolution(psf := rng.random(sides), shape, "unknown")))
    x, y = rng.standard_normal(A.grid), rng.standard_normal(shape)
    assert_allclose(A @ x.ravel(), signal.convolve(x, psf, "valid").ravel(), atol=1e-12)
    assert_allclose(A.T @ y.ravel(), signal.correlate(y, psf, "full").ravel(), atol=1e-12)
    assert_allclose(A.tocsr() @ x.ravel(), A @ x.ravel(), atol=1e-12)
    assert_allclose(A._bind().column_squares(), A.tocsr().power(2).sum(0), atol=1e-12)
    assert_allclose(ndimage.convolve(x, psf)[A.inside].ravel(), A @ x.ravel(), atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "sides", "order"),
    [((60,), (9,), 2), ((22, 25), (7, 6), 1), ((6, 9, 8), (3, 4, 3), 1), ((20, 21), (1, 5), 0)],
)
@pytest.mark.parametrize("count", [1, 2])
def test_its_preconditioner_reaches_the_minimiser_soon(iterating, rng, shape, sides, order, count):
    A = Convolution(rng.random(sides) ** 4, shape, "unknown")
    L = Gradient((count, *A.grid), (0, *[1] * len(shape)), order=order) if order else None
    b = rng.standard_normal(count * A.shape[0])
    result = solve(Slices(A, count), b, L, 1e-3)
    assert result.converged and "margins" in str(result.plan)
    assert distance(result.x, minimiser(Slices(A, count).tocsr(), b, L and L.tocsr(), 1e-3)) < 3e-3
    assert (
        result.iterations < solve(Slices(A, count), b, L, 1e-3, preconditioner=None).iterations / 2
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"penalty": IsotropicTV(), "lam": 3e-4}, {"bounds": (0, 1)}], ids=len
)
def test_a_crop_gets_an_unknown_border(rng, options):
    truth, clean = scenes.cropped(scenes.edges(100, rng), psf := scenes.shake(15, rng))
    data = rng.normal(clean, 0.001)
    result, reflected = (deblur(data, psf, boundary=b, **options) for b in (None, "reflect"))
    assert result.converged and result.boundary == "unknown"
    assert distance(result.image, truth) < distance(reflected.image, truth) / 1.26


def test_an_empty_border_reflects(rng):
    sky = np.pad(scenes.sky(70, rng), 15, constant_values=0.01)
    assert deblur(blurred(sky, psf := scenes.shake(15, rng)), psf).boundary == "reflect"


@pytest.mark.slow
@pytest.mark.parametrize("make", [scenes.sky, scenes.texture, scenes.edges])
@pytest.mark.parametrize("kind", ["white", "resampled"])
@pytest.mark.parametrize("level", [0.005, 0.05])
def test_lam_is_near_the_best(rng, make, kind, level):
    truth = make(96, rng)
    data = scenes.noisy(ndimage.convolve(truth, BELL), kind, level, rng)
    A, L = Convolution(BELL, data.shape), Gradient(data.shape)
    least = min(
        distance(solve(A, data, L, lam).x, truth.ravel()) for lam in np.geomspace(1e-5, 10, 13)
    )
    for x in (
        deblur(data, BELL).image.ravel(),
        solve(A, data, L).x,
        solve(A, 1e6 * data + 9, L).x / 1e6,
    ):
        assert distance(x, truth.ravel()) < 1.6 * least


@pytest.mark.parametrize(
    "options", [{"penalty": IsotropicTV()}, {"bounds": (0, None)}, {}], ids=len
)
def test_shared_noise_is_not_amplified_under_any_objective(rng, options):
    truth = 0.2 + scenes.sky(96, rng)
    data = scenes.noisy(ndimage.convolve(truth, BELL), "resampled", 0.05, rng)
    gaps = np.where(rng.random(data.shape) < 0.01 * (not options), np.nan, data)
    assert left(deblur(gaps, BELL, **options), data, truth) < 1


@pytest.mark.slow
def test_a_drizzled_image(data):
    image, psf = (fits.getdata(data / f"hst_{name}.fits") for name in ("drizzled", "psf"))
    A = Convolution(psf, image.shape, centre="peak")
    for x in (deblur(image, psf).image, solve(A, image, Gradient(A.grid)).x.reshape(A.grid)):
        assert x[:70].std() < image[:70].std()
        assert x.max() > 0.9 * image.max()
    with pytest.warns(UserWarning, match="times as much"):
        deblur(image, psf, lam=1e-3)


def test_bands_keep_their_flux(data):
    bands, psfs = (fits.getdata(data / f"hsc_{name}.fits") for name in ("bands", "psfs"))
    with pytest.raises(ValueError, match="--axes"):
        deblur(bands, psfs)
    assert_allclose(deblur(bands, psfs, axes="CYX").image.sum((1, 2)), bands.sum((1, 2)), rtol=0.02)


@pytest.mark.slow
def test_bright_stars_bring_a_warning_and_photons_a_cure(rng):
    sky = 20 + 40 * np.exp(-np.hypot(*np.ogrid[-40:40, -40:40]) / 10)
    stars, galaxy = np.zeros(sky.shape), np.s_[25:55, 25:55]
    stars[[8, 70, 12], [10, 15, 68]] = 2e4, 8e3, 1e4
    data = rng.poisson(ndimage.convolve(sky + stars, BELL)) / 4
    with pytest.warns(UserWarning, match="--fidelity poisson and --gain"):
        deblur(data, BELL)
    counted = deblur(data, BELL, fidelity=Poisson(), gain=4).image
    assert left(counted[galaxy], data[galaxy], sky[galaxy] / 4) < 1
    assert counted.max() > 2 * data.max()
    assert_allclose(4 * counted, (whole := deblur(4 * data, BELL, fidelity=Poisson())).image)
    again = deblur(4 * data, BELL, fidelity=Poisson(), lam=whole.lam, relative=True)
    assert distance(again.image, whole.image) < 0.01


RADIUS = np.hypot(*np.ogrid[-8:9, -8:9])
RING, STREAK = np.exp(-((RADIUS - 5) ** 2) / 1.5), np.diag(np.linspace(1, 3, 11))
LUMPY = np.clip(4.5 - RADIUS, 0, 1) * np.random.default_rng(2).uniform(0.9, 1.1, RADIUS.shape)


@pytest.mark.parametrize(
    ("psf", "given"),
    [
        (RING, RING),
        (RING, np.pad(RING, ((5, 0), (0, 2)))),
        (RING, np.fft.ifftshift(np.pad(RING, (8, 7)))),
        (STREAK, STREAK),
        (LUMPY, LUMPY),
        (BELL, np.pad(BELL, ((0, 7), (3, 0)))),
        (BELL, np.fft.ifftshift(BELL)),
        (BELL, np.fft.ifftshift(np.pad(BELL, (10, 9))) + 1e-6),
    ],
    ids=[
        "ring",
        "off the middle",
        "wrapped",
        "streak",
        "disc",
        "peak",
        "tight wrap",
        "with a floor",
    ],
)
def test_the_psf_does_not_shift_the_result(psf, given):
    data = blurred(SCENE, psf)
    want = deblur(data, psf, psf_centre="middle", lam=1e-3).image
    assert distance(deblur(data, given, lam=1e-3).image, want) < 5e-3
    assert left(want, data, SCENE) < 0.7


def test_a_wrapped_psf_in_depth_and_a_given_centre(rng):
    psf, stack = scenes.gaussian(1.2, 1, 1), rng.random((10, 16, 18))
    want = deblur(stack, psf, axes="ZYX", lam=0.1).image
    wrapped = np.fft.ifftshift(np.pad(psf, (2, 1)))
    assert_allclose(deblur(stack, wrapped, axes="ZYX", lam=0.1).image, want)
    assert_allclose(deblur(stack, wrapped, axes="ZYX", lam=0.1, psf_centre=(0, 0, 0)).image, want)
    moved = deblur(blurred(SCENE, BELL), BELL, psf_centre=(6, 8), lam=1e-3).image
    assert distance(moved[:, 4:-4], SCENE[:, 2:-6]) < 0.6 * distance(moved[:, 4:-4], SCENE[:, 4:-4])


@pytest.mark.parametrize("axes", ["ZCYX", "CZYX", "ZYXC", "TZYX"])
def test_channels_and_time_are_never_blurred(rng, axes):
    psf, stacks = scenes.gaussian(0.8, 1, 1), rng.random((2, 8, 14, 15))
    place = max(axes.find("C"), axes.find("T"))
    result = deblur(np.moveaxis(stacks, 0, place), psf, axes=axes, lam=0.1, boundary="reflect")
    for got, stack in zip(np.moveaxis(result.image, place, 0), stacks, strict=True):
        assert (
            distance(got, deblur(stack, psf, axes="ZYX", lam=0.1, boundary="reflect").image) < 3e-3
        )


@pytest.mark.parametrize(("axes", "place"), [("CYX", 0), ("YXC", 2)])
def test_each_channel_has_its_own_psf_and_lam(axes, place):
    psfs, levels = np.array([np.pad(BELL, 2), RING / RING.sum()]), (0.001, 0.05)
    data = np.stack([blurred(SCENE, *each) for each in zip(psfs, levels, strict=True)], place)
    result = deblur(kept := data.copy(), psfs, axes=axes)
    assert result.lam[1] > 20 * result.lam[0]
    for k, psf in enumerate(psfs):
        assert_allclose(result.image.take(k, place), deblur(data.take(k, place), psf).image)
    assert_array_equal(kept, data)


def test_frames_are_solved_in_batches(monkeypatch):
    frames = np.array([blurred(np.roll(SCENE, 9 * k, 0), BELL) for k in range(5)])
    whole = deblur(frames, BELL, axes="TYX")
    monkeypatch.setattr("sgks_fast.imaging._frames._BATCH", 2 * SCENE.size)
    assert distance(deblur(frames, BELL, axes="TYX").image, whole.image) < 3e-3


@pytest.mark.parametrize(
    ("shape", "psf", "options", "message"),
    [
        ((3, 20, 20), np.array([BELL] * 3), {}, "--axes, as in ZYX or CYX"),
        ((9, 2, 20, 20), scenes.gaussian(1, 1, 1), {}, "--axes, as in ZCYX"),
        ((20, 20, 4), BELL, {}, "--axes, as in YXC"),
        ((3, 20, 20), scenes.gaussian(1, 1, 1), {"axes": "TYX"}, "2 axes in space"),
        ((20, 20), BELL, {"axes": "ZYX"}, "a letter for each axis"),
        ((20, 20), BELL, {"axes": "XX"}, "at most once"),
        ((20, 20), BELL, {"psf_centre": (20, 0)}, "an index into psf"),
        ((20, 20), BELL, {"gain": 2}, "needs --fidelity poisson"),
        ((20, 20), -BELL, {}, "positive sum"),
    ],
)
def test_bad_input(shape, psf, options, message):
    with pytest.raises(ValueError, match=message):
        deblur(np.ones(shape), psf, **options)


@pytest.mark.slow
@pytest.mark.parametrize("level", [0.0, 7.0])
def test_an_even_image_stays_even(level):
    result = deblur(np.full((70, 70), level), BELL)
    assert result.converged
    assert_allclose(result.image, level, atol=1e-9)


@pytest.mark.parametrize(
    ("psf", "names"),
    [
        (BELL[None, None], None),
        (BELL[..., None], None),
        (BELL[None], "ZYX"),
        (np.dstack([BELL] * 3), "YXS"),
        (np.dstack([BELL] * 3), None),
    ],
)
def test_a_psf_may_be_saved_with_more_axes(psf, names):
    data = blurred(SCENE, BELL)
    expected = deblur(data, BELL, lam=0.01).image
    assert_allclose(deblur(data, psf, psf_axes=names, lam=0.01).image, expected, atol=1e-6)


def test_options_keep_the_units_of_the_image_under_a_gain(rng):
    counts = rng.poisson(200 * np.abs(blurred(SCENE, BELL)) + 8)

    def sharp(gain):
        terms = {"fidelity": Poisson(8 / gain), "penalty": IsotropicTV(eps=2 / gain)}
        return (
            gain
            * deblur(counts / gain, BELL, gain=gain, lam=0.05, bounds=(0, 99 / gain), **terms).image
        )

    assert (scaled := sharp(4.0)).max() == pytest.approx(99)
    assert distance(scaled, sharp(1.0)) < 1e-6


def test_the_noise_norm_is_that_of_all_channels():
    psfs = np.stack([BELL / BELL.sum(), BELL**2 / np.sum(BELL**2)])
    data = np.stack([blurred(SCENE, psf, 0.02) for psf in psfs])
    rule = Discrepancy(norm := 0.02 * data.size**0.5, safety=1.0)
    x = deblur(data, psfs, axes="CYX", lam=rule, boundary="reflect").image
    fitted = [ndimage.convolve(*pair) for pair in zip(x, psfs, strict=True)]
    assert np.linalg.norm(fitted - data) == pytest.approx(norm, rel=0.01)


@pytest.mark.parametrize("length", [1, 3], ids=["hot pixels", "cosmic rays"])
def test_spikes_are_filled_in(length):
    data, hit = blurred(SCENE, BELL), np.zeros(SCENE.shape, bool)
    for row, column in [(10, 12), (40, 50), (60, 21)]:
        hit[row, column : column + length] = True
    result, masked = deblur(data + 5 * hit, BELL), deblur(data, BELL, weights=~hit)
    assert any(note.startswith(f"{3 * length} pixels are sharper") for note in result.notes)
    assert distance(result.image, masked.image) < 0.01
    assert left(deblur(data + 5 * hit, BELL, fidelity=Lp(1)), data, SCENE) < 0.9


@pytest.mark.parametrize("form", ["even", "padded", "wrapped", "measured", "even along x"])
def test_a_psf_that_is_centred_between_pixels_moves_no_star(rng, form):
    (y, x), k = np.indices((64, 64)), np.arange(16) - 7.5
    image = rng.normal(200 * np.exp(-((y - 30.2) ** 2 + (x - 33.6) ** 2) / 11) + 5, 0.2)
    rows = np.arange(-7, 8) if form == "even along x" else k
    psf = np.exp(-(rows[:, None] ** 2 + k**2) / 8)
    psf = {"padded": np.pad(psf, (0, 3)), "wrapped": np.fft.ifftshift(psf)}.get(form, psf)
    psf = psf * rng.normal(1, 0.03 * (form == "measured"), psf.shape)
    star = deblur(image, psf, axes="YX").image[22:39, 25:42] - 5
    assert np.add(ndimage.center_of_mass(star), [22, 25]) == pytest.approx([30.2, 33.6], abs=0.1)


@pytest.mark.parametrize("psf", [BELL, np.ones((5, 5)), np.eye(7), np.ones((1, 1))])
def test_stars_are_no_spikes(rng, psf):
    stars = (rng.random((90, 90)) < 0.003) * 10 ** rng.uniform(0, 4, (90, 90))
    assert "sharper" not in "".join(deblur(blurred(stars, psf), psf, lam=1e-3).notes)
