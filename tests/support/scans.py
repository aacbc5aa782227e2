"""Scans made from exact line integrals."""

import numpy as np

import shapes

DISCS = shapes.some_discs(52) * [1, 1, 1, 0.03] + [2, -1, 0, 0]
HALF_TURN, FULL_TURN = np.arange(0, 180, 2.0), np.arange(0, 360, 3.0)
CELLS, CENTRE, FLAT = 64, 33.3, 4e4


def counts(discs=DISCS, angles=HALF_TURN, centre=CENTRE, rows=1, beam=1.0):
    """As (view, row, cell). The discs but the first move along from row to row."""
    moved = (discs + np.outer(np.arange(len(discs)) > 0, [k / 4, 0, 0, 0]) for k in range(rows))
    integrals = np.stack([shapes.disc_sinogram(d, angles, CELLS, centre=centre) for d in moved], 1)
    return np.random.default_rng(0).poisson(FLAT * beam * np.exp(-integrals)).astype("u2")


def error(image, discs=DISCS):
    """Within the field of view."""
    truth = shapes.disc_image(discs, len(image))
    seen = shapes.disc_image([[0, 0, len(image) / 2 - 2, 1]], len(image)) == 1
    return np.linalg.norm((image - truth)[seen]) / np.linalg.norm(truth[seen])
