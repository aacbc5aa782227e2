"""Readings that no object can have given, and sharp detail that must not be taken for such."""

import warnings

import numpy as np
import pytest

import shapes
from reference import distance
from scans import CELLS, CENTRE, DISCS, FLAT, HALF_TURN, counts, error
from sgks_fast import Lp, ParallelBeam, Poisson
from sgks_fast.tomography import reconstruct

pytestmark = pytest.mark.filterwarnings("error")


def zingers(data):
    data[[7, 20, 33, 61, 80], 0, [30, 12, 44, 3, 25]] = 65535
    data[50, 0, 36:38] = 65535
    return 7


def no_beam(data):
    data[[30, 31, 70]] = np.random.default_rng(0).poisson(20, (3, 1, CELLS))
    return 3 * CELLS


def no_sample(data):
    data[45] = FLAT
    return CELLS


@pytest.mark.parametrize("fidelity", [None, Poisson()], ids=str)
@pytest.mark.parametrize("spoil", [zingers, no_beam, no_sample])
def test_they_are_dropped(spoil, fidelity):
    clean = reconstruct(data := counts(), HALF_TURN, flats=FLAT, fidelity=fidelity)
    count = spoil(data)
    result = reconstruct(data, HALF_TURN, flats=FLAT, fidelity=fidelity)
    assert result.dropped == count
    assert distance(result.volume, clean.volume) < 0.02


def test_a_zinger_in_an_empty_row_does_not_cost_its_view():
    data = np.hstack([counts(), counts(DISCS * [1, 1, 1, 0])])
    data[40, 1, 30] = 65535
    assert reconstruct(data, HALF_TURN, flats=FLAT, lam=1).dropped == 1


@pytest.mark.parametrize("views", [20, 45, 180])
@pytest.mark.parametrize("gaps", [[70, 71], np.arange(0, 128, 6)], ids=["crack", "layers"])
def test_gaps_that_are_seen_edge_on_are_kept(views, gaps):
    image, angles = shapes.disc_image([[0, 0, 55, 0.01]], 128), np.arange(views) * 180 / views
    image[:, gaps] = 0
    data = (ParallelBeam(128, angles) @ image.ravel()).reshape(views, -1)
    assert not reconstruct(data, angles, values="integrals", centre=63.5, lam=1).dropped


@pytest.mark.parametrize("cells", [32, 48])
@pytest.mark.parametrize("photons", [1e4, 1e12])
def test_the_last_cell_of_air_is_not_taken_for_a_stuck_one(rng, cells, photons):
    discs, centre = shapes.some_discs(cells) * [1, 1, 1, 0.04], cells / 2 - 0.2
    integrals = shapes.disc_sinogram(discs, HALF_TURN, cells, centre=centre)
    data = rng.poisson(photons * np.exp(-integrals))
    result = reconstruct(data, HALF_TURN, flats=photons, lam=0.5)
    assert not result.dropped and result.centre == pytest.approx(centre, abs=0.1)
    assert error(result.volume[0], discs) < 0.1


def test_a_stuck_cell_at_the_end_is_still_dropped():
    data = counts()
    data[..., 0], data[..., -1] = 65535, 9000
    assert reconstruct(data, HALF_TURN, flats=FLAT).dropped == 2 * 90


def test_rays_behind_metal_lose_their_weight():
    data = counts(np.vstack([DISCS, [6, 3, 2, 2.3]]))
    plain = reconstruct(data, HALF_TURN, flats=FLAT, centre=CENTRE, fidelity=Lp(2))
    weighted = reconstruct(data, HALF_TURN, flats=FLAT, centre=CENTRE)
    assert "--fidelity poisson is used" in weighted.notes[-1]
    away = shapes.disc_image([[6, 3, 6, 1]], CELLS) == 0
    errors = [
        (each.volume[0] - shapes.disc_image(DISCS, CELLS))[away] for each in (plain, weighted)
    ]
    assert errors[1].std() < errors[0].std() / 2


@pytest.mark.parametrize("unit", [1, 100])
def test_readings_that_were_clipped_behind_metal(rng, unit):
    """In other units than a logarithm's, dark rays say nothing of photons."""
    discs = np.vstack([DISCS, [6, 3, 4, 2.3]])
    photons = rng.poisson(1e4 * np.exp(-shapes.disc_sinogram(discs, HALF_TURN, CELLS)))
    data = -unit * np.log(photons.clip(1) / 1e4)
    options = {"values": "integrals", "centre": (CELLS - 1) / 2}
    with warnings.catch_warnings(action="ignore"):
        ours, plain = (reconstruct(data, HALF_TURN, fidelity=f, **options) for f in (None, Lp(2)))
    away = shapes.disc_image([[6, 3, 8, 1]], CELLS) == 0
    errors = [(r.volume[0] / unit - shapes.disc_image(DISCS, CELLS))[away] for r in (ours, plain)]
    assert (errors[0].std() < errors[1].std() / 2) == (unit == 1)


def test_other_outliers_are_dropped(rng):
    data = counts()
    clean = reconstruct(data, HALF_TURN, flats=FLAT, centre=CENTRE)
    data[rng.random(data.shape) < 0.005] //= 3
    result = reconstruct(data, HALF_TURN, flats=FLAT, centre=CENTRE)
    assert "they are dropped" in result.notes[-1]
    assert error(result.volume[0]) < 1.1 * error(clean.volume[0])
