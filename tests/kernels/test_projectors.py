"""Each projector against a naive twin: a dense matrix, made from the definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sgks_kernels as k
from reference import distance


def pixels(rows, columns):
    down, across = np.indices((rows, columns)).reshape(2, -1)
    return across - (columns - 1) / 2, (rows - 1) / 2 - down


def naive_parallel(plan, angles, spacing, centres):
    """A Fourier series of each square pixel's shadow, over the frequencies that the plan keeps."""
    (x, y), blocks = pixels(plan.size, plan.size), []
    period = plan.length * 2**32 / np.hypot(*plan.lines[0, :2])  # In pixels.
    for turn, centre, (*_, count) in zip(np.radians(angles), centres, plan.lines, strict=True):
        cos, sin, u = np.cos(turn), np.sin(turn), (np.arange(plan.cells) - centre) * spacing
        waves = np.arange(count) / period
        edge = period / 2 / max(abs(cos), abs(sin))
        twice = 2 * np.diff(np.append(np.maximum(np.arange(count) - 0.5, 0), edge))
        spectrum = twice * np.sinc(waves * cos) * np.sinc(waves * sin) / period
        block = np.cos(2 * np.pi * (u[:, None] - x * cos - y * sin)[..., None] * waves) @ spectrum
        blocks.append(block * (np.abs(u) <= plan.size / 2 * (abs(cos) + abs(sin)) + 3)[:, None])
    return np.vstack(blocks)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("size", "cells", "spacing"),
    [(1, 3, 1.0), (2, 9, 0.4), (13, 20, 1.0), (16, 7, 2.6), (47, 33, 0.75), (9, 3, 1e6)],
)
def test_parallel(rng, form, dtype, size, cells, spacing):
    angles = np.append([0, 90, 180, 270, 45, -1e-9], rng.uniform(-720, 720, 13))
    centres = (cells - 1) / 2 + rng.uniform(-4, 4, angles.size) / max(spacing, 1)
    centres[-1] = 1e12  # This view sees nothing.
    plan = k.parallel_plan(size, angles, cells, spacing, centres)
    A, work = naive_parallel(plan, angles, spacing, centres), k.parallel_workspace(plan, 2, dtype)
    scales = np.array([[1], [1e-60], [1e60]])
    X, Y = (scales * rng.standard_normal((3, length)) for length in A.shape[::-1])
    AX, AtY = np.full_like(Y, np.nan), np.full_like(X, np.nan)
    form(k.parallel_matvec)(plan, X.ravel(), AX.ravel(), work)
    form(k.parallel_rmatvec)(plan, Y.ravel(), AtY.ravel(), work)
    for x, y, Ax, Aty in zip(X, Y, AX, AtY, strict=True):
        assert distance(Ax, A @ x) < 2e-3 and distance(Aty, y @ A) < 2e-3
        size = np.linalg.norm(Ax) * np.linalg.norm(y)
        assert abs(Ax @ y - x @ Aty) < 30 * np.finfo(dtype).eps * size


def overlap(low, high, edges):
    return np.diff(np.clip(edges, np.asarray(low)[..., None], np.asarray(high)[..., None]))


def naive_cone(shape, angles, cells, source, detector, spacing, centres):
    """Each voxel's trapezoid as the mean of many shifted boxes, times its box along the axis."""
    (x, y), z = pixels(*shape[1:]), np.arange(shape[0])[:, None] - (shape[0] - 1) / 2
    blocks, shifts = [], (np.arange(400) + 0.5)[:, None] / 400 - 0.5
    for turn, (row, column) in zip(np.radians(angles), centres, strict=True):

        def project(x, y, turn=turn):
            zoom = detector / spacing / (source + x * np.sin(turn) - y * np.cos(turn))
            return zoom * (x * np.cos(turn) + y * np.sin(turn)), zoom

        (u, zoom), step = project(x, y), 1e-6
        sides = [abs(project(x + dx, y + dy)[0] - u) / step for dx, dy in step * np.eye(2)]
        (short, long), edges = np.sort(sides, 0), np.arange(cells[1] + 1) - 0.5 - column
        middles = u + shifts * short
        across = overlap(middles - long / 2, middles + long / 2, edges).mean(0)
        up = overlap(zoom * (z - 0.5), zoom * (z + 0.5), np.arange(cells[0] + 1) - 0.5 - row)
        v, u = np.indices(cells) - np.reshape([row, column], (2, 1, 1))
        slant = np.sqrt(1 + (u**2 + v**2) * (spacing / detector) ** 2)
        blocks.append(
            (
                np.einsum("kpr,pc,p,rc->rckp", up, across, zoom / long, slant),
                across * (zoom / long)[:, None] * slant[0],
            )
        )
    cone, fan = zip(*blocks, strict=True)
    return np.reshape(cone, (-1, np.prod(shape))), np.hstack(fan).T


GEOMETRIES = [
    ((1, 1, 1), (3, 2), 5.0, 9.0, 1.0),
    ((7, 9, 18), (11, 23), 40.0, 55.0, 1.0),
    ((21, 4, 3), (6, 5), 30.0, 30.0, 3.1),  # Cells are larger than voxels.
    ((5, 3, 4), (45, 41), 2.6, 6.0, 0.3),  # And much smaller, with the source at a corner.
    ((2, 5, 5), (30, 4), 20.0, 12.0, 0.5),  # Most rows are unshaded, and most columns missing.
]


@pytest.mark.parametrize(("shape", "cells", "source", "detector", "spacing"), GEOMETRIES)
def test_cone(rng, form, shape, cells, source, detector, spacing):
    angles = np.append([0, 90, 45], rng.uniform(-400, 400, 4))
    centres = (np.array(cells) - 1) / 2 + rng.uniform(-2, 2, (7, 2))
    geometry = shape, angles, cells, source, detector, spacing, centres
    plan, A = k.cone_plan(*geometry), naive_cone(*geometry)[0]
    x, y, work = *(rng.standard_normal(n) for n in A.shape[::-1]), k.cone_workspace(plan, 3)
    Ax, Aty = np.full_like(y, np.nan), np.full_like(x, np.nan)
    form(k.cone_matvec)(plan, x, Ax, work)
    form(k.cone_rmatvec)(plan, y, Aty, work)
    assert distance(Ax, A @ x) < 1e-4 and distance(Aty, y @ A) < 1e-4
    assert abs(Ax @ y - x @ Aty) < 1e-13 * np.linalg.norm(Ax) * np.linalg.norm(y)


@pytest.mark.parametrize(
    ("shape", "cells", "source", "detector", "spacing"),
    [*GEOMETRIES, ((1, 3, 131), (1, 90), 200.0, 300.0, 2.0)],
)
def test_fan(rng, form, shape, cells, source, detector, spacing):
    centres = np.column_stack([np.zeros(7), (cells[1] - 1) / 2 + rng.uniform(-2, 2, 7)])
    angles = np.append([0, 90, 45], rng.uniform(-400, 400, 4))
    geometry = (1, *shape[1:]), angles, (1, cells[1]), source, detector, spacing, centres
    plan, A = k.cone_plan(*geometry), naive_cone(*geometry)[1]
    x, y = (rng.standard_normal(n) for n in A.shape[::-1])
    Ax, Aty = np.full_like(y, np.nan), np.full_like(x, np.nan)
    form(k.fan_matvec)(plan, x, Ax)
    form(k.fan_rmatvec)(plan, y, Aty)
    assert distance(Ax, A @ x) < 1e-4 and distance(Aty, y @ A) < 1e-4
    assert_allclose(Ax @ y, x @ Aty, atol=1e-14 * np.linalg.norm(Ax) * np.linalg.norm(y))


@pytest.mark.slow
def test_threads_do_not_change_the_bits(rng):
    angles, x, y = rng.uniform(0, 360, 40), rng.random(90 * 90), rng.random(40 * 90)
    flat = k.parallel_plan(90, angles, 90, 1.0, np.full(40, 44.0))
    cone = k.cone_plan((9, 30, 30), angles, (9, 10), 50.0, 50.0, 2.0, np.full((40, 2), 4.0))
    outcomes = []
    for module, threads in ((k, 3), (k.serial, 1)):
        outs = [np.empty_like(v) for v in (y, x, y, x)]
        work = k.parallel_workspace(flat, threads, np.float64), k.cone_workspace(cone, threads)
        module.parallel_matvec(flat, x, outs[0], work[0])
        module.parallel_rmatvec(flat, y, outs[1], work[0])
        module.cone_matvec(cone, x, outs[2], work[1])
        module.cone_rmatvec(cone, y, outs[3], work[1])
        outcomes.append(np.concatenate(outs))
    assert_array_equal(*outcomes)


@pytest.mark.slow
def test_wrong_sizes_are_refused():
    one, pair = np.zeros(1), np.zeros((1, 2))
    flat, other = (k.parallel_plan(size, one, 4, 1.0, one) for size in (3, 30))
    cone = k.cone_plan((2, 3, 3), one, (1, 4), 9.0, 9.0, 1.0, pair)
    work = k.parallel_workspace(flat, 1, np.float64)
    for message, kernel, *arguments in [
        ("whole slices", k.parallel_matvec, flat, np.zeros(9), np.zeros(5), work),
        ("another plan", k.parallel_rmatvec, other, np.zeros(4), np.zeros(900), work),
        ("finite", k.parallel_plan, 3, one + np.nan, 4, 1.0, one),
        ("too narrow", k.parallel_plan, 3, one, 4, 1e-300, one),
        ("sizes", k.cone_matvec, cone, np.zeros(9), np.zeros(4), k.cone_workspace(cone, 1)),
        ("one slice", k.fan_matvec, cone, np.zeros(18), np.zeros(4)),
        ("outside", k.cone_plan, (2, 3, 3), one, (1, 4), 1.0, 9.0, 1.0, pair),
    ]:
        with pytest.raises(ValueError, match=message):
            kernel(*arguments)
