"""Races for measured images: λ, the border, scikit-image, and size."""

import warnings
from functools import partial
from itertools import product
from unittest import mock

import numpy as np
import scipy.fft
from scipy import ndimage

from sgks_fast import Convolution, Gradient, Poisson, solve
from sgks_fast.imaging import deblur
from tests.support import scenes

from .beams import _error
from .limits import peak_memory
from .timing import interleaved, note, print_table, timed

SCENES = {"sparse sky": scenes.sky, "texture": scenes.texture, "edges": scenes.edges}
NOISES, LEVELS = ("white", "photon", "resampled"), (0.003, 0.01, 0.05)


def _least(run, truth, lam):
    """The least error of any λ, by factors of 2 from this one until the error has clearly risen."""
    least = _error(run(lam), truth)
    for factor in (2.0, 0.5):
        for k in range(1, 25):
            error = _error(run(lam * factor**k), truth)
            if error > 1.02 * (least := min(least, error)):
                break
    return least


def lams(arguments):
    """The error of the automatic λ over that of the best, on crops of 128² scenes."""
    warnings.simplefilter("ignore", UserWarning)
    rng, rows = np.random.default_rng(1), []
    psfs = scenes.gaussian(1, 1), scenes.gaussian(2, 2), scenes.defocus(4), scenes.shake(15, rng)
    for (name, make), kind in product(SCENES.items(), NOISES):
        ratios = []
        for psf, level in product(psfs, LEVELS):
            truth, clean = scenes.cropped(make(round(128 * arguments.scale), rng), psf)
            data = scenes.noisy(clean, kind, level, rng)
            result = deblur(data, psf)
            run = partial(deblur, data, psf, boundary=result.boundary, tol=1e-3)
            least = _least(lambda lam, run=run: run(lam=lam).image, truth, result.lam)
            A = Convolution(psf, data.shape, result.boundary)
            x = solve(A, data, Gradient(A.grid)).x.reshape(A.grid)[A.inside]
            ratios.append([_error(each, truth) / least for each in (result.image, x)])
        cells = (f"{np.median(each):.2f}, {each.max():.2f}" for each in np.transpose(ratios))
        rows.append([name, kind, *cells])
        note(*rows[-1])
    print_table(["", "noise", "`deblur`: median, worst", "`solve`"], rows)


def border(arguments):
    """Camera shake on crops: the gain over a reflecting border. And the time on an empty sky."""
    warnings.simplefilter("ignore", UserWarning)
    rng, rows, size = np.random.default_rng(2), [], round(256 * arguments.scale)
    for name, level in product(("edges", "texture"), (0.003, 0.01)):
        gains = []
        for side in (15, 19, 23, 27):
            truth, clean = scenes.cropped(SCENES[name](size, rng), psf := scenes.shake(side, rng))
            data = scenes.noisy(clean, "white", level, rng)
            A = Convolution(psf, data.shape)  # A search for λ allows for the border's misfit.
            reflected = (
                solve(A, data, Gradient(data.shape)).x,
                deblur(data, psf, boundary="reflect"),
            )
            theirs = min(_error(each, truth) for each in reflected)
            ideal = scenes.noisy(ndimage.convolve(truth, psf), "white", level, rng)
            ours = deblur(data, psf), deblur(ideal, psf, boundary="reflect")
            gains.append([20 * np.log10(theirs / _error(each, truth)) for each in ours])
        cells = *np.mean(gains, axis=0), np.min(gains, axis=0)[0]
        rows.append([name, f"{level:.1%}", *(f"{gain:.1f} dB" for gain in cells)])
    print_table(["", "noise", "mean gain", "if the border were known", "least gain"], rows)

    psf, rows = scenes.gaussian(2, 2), []
    sky = np.pad(scenes.sky(2 * size - 40, rng), 20, constant_values=0.01)
    data = scenes.noisy(ndimage.convolve(sky, psf), "white", 0.003, rng)
    runs = {
        "`deblur`": partial(deblur, data, psf),
        "`solve` with a reflecting border": lambda: solve(
            Convolution(psf, data.shape), data, Gradient(data.shape)
        ),
    }
    times = interleaved(runs, arguments.rounds)
    print_table(
        [f"an empty sky, {2 * size}²", "time"], [[k, f"{t:.2f} s"] for k, t in times.items()]
    )


def _peers(data, psf, truth):
    """Each with a mirrored margin, and with Richardson–Lucy stopped where the truth says."""
    from skimage.restoration import richardson_lucy, uft, unsupervised_wiener

    margins = [
        (2 * n,) * 2 if axis >= data.ndim - 2 else (n,) * 2 for axis, n in enumerate(psf.shape)
    ]
    inside = tuple(slice(m, -m) for m, _ in margins)

    def padded():
        """Faded to the mean, so that neither a zero nor a periodic border shows."""
        mirrored = np.pad(data, margins, "symmetric") - data.mean()
        for axis, (m, _) in enumerate(margins):
            edge = np.minimum(*(np.arange(mirrored.shape[axis])[::way] for way in (1, -1)))
            fade = np.sin(np.pi / 2 * np.minimum(2 * edge / m, 1)) ** 2
            mirrored *= fade.reshape(-1, *[1] * (data.ndim - 1 - axis))
        return (mirrored + data.mean()).clip(1e-6).astype("f4")

    def lucy(steps):
        with scipy.fft.set_workers(-1):
            return richardson_lucy(padded(), psf.astype("f4"), steps, clip=False)[inside]

    def wiener():
        """As released it fails on a stack, so its transforms and norms are given all the axes."""
        norm, transforms = uft.image_quad_norm, {"urfft2": uft.urfftn, "uirfft2": uft.uirfftn}
        whole = mock.patch.multiple(uft, image_quad_norm=lambda v: norm(v).sum(), **transforms)
        with scipy.fft.set_workers(-1), whole:
            return unsupervised_wiener(padded(), psf, clip=False, rng=0)[0][inside]

    steps, least = 5, np.inf
    while (error := _error(lucy(round(1.5 * steps)), truth)) < 0.99 * least:
        steps, least = round(1.5 * steps), error
    return {
        f"`richardson_lucy`, {steps} steps": partial(lucy, steps),
        "`unsupervised_wiener`": wiener,
    }


def peers(arguments):
    """`deblur` with no options against scikit-image, on an image and on a stack."""
    warnings.simplefilter("ignore")
    rng, size, rows = np.random.default_rng(3), round(512 * arguments.scale), []
    beads = ndimage.gaussian_filter(1.0 * (rng.random((48, size // 4, size // 4)) < 0.002), 1.2)
    cases = {
        "edges, shaken": (scenes.edges(size, rng), scenes.shake(21, rng), "white", 0.01),
        "edges, Gaussian": (scenes.edges(size, rng), scenes.gaussian(2, 2), "white", 0.01),
        "a stack of beads": (
            0.02 + beads / beads.max(),
            scenes.gaussian(2, 1.3, 1.3),
            "photon",
            0.04,
        ),
    }
    for name, (scene, psf, kind, level) in cases.items():
        truth, clean = scenes.cropped(scene, psf)
        data = scenes.noisy(clean, kind, level, rng)
        runs = {"`deblur`": partial(deblur, data, psf)}
        if kind == "photon":
            runs["with `Poisson()`"] = partial(
                deblur, data, psf, fidelity=Poisson(), gain=level**-2
            )
        runs |= _peers(data, psf, truth)
        times = interleaved(runs, arguments.rounds, warm=False, pause=0.15)
        for label, run in runs.items():
            rows.append([name, label, f"{_error(run(), truth):.3f}", f"{times[label]:.2f} s"])
            note(*rows[-1])
    print_table(["", "", "RRE", "time"], rows)


def growth(arguments):
    """From 1024² to 4096²: the time and memory of `deblur`, beside the time of an FFT."""
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng(4)
    rows = []
    sizes = np.round(np.array([1024, 4096]) * arguments.scale)
    tile = scenes.edges(256, rng)
    for name, psf in {"Gaussian": scenes.gaussian(2, 2), "shaken": scenes.shake(21, rng)}.items():
        found = []
        for size in sizes.astype(int):
            scene = np.pad(tile, (100, size + len(psf) - 101 - len(tile)), "symmetric")
            data, results = scenes.noisy(scenes.cropped(scene, psf)[1], "white", 0.003, rng), []
            run = lambda: results.append(timed(partial(deblur, data, psf)))  # noqa: B023, E731
            memory, fft = peak_memory(run), interleaved({0: partial(scipy.fft.rfft2, data)}, 7)[0]
            found.append([results[0][0], memory / 1e9, fft])
            note(name, size, found[-1], results[0][1].iterations, results[0][1].boundary)
        cells = (f"{b:.3g}, {b / a:.1f}×" for a, b in zip(*found, strict=True))
        rows.append([name, results[0][1].boundary, *cells])
    print_table(["", "border", "seconds, and their growth", "GB", "an FFT"], rows)
