"""Problems off the image grid. Each gives A, b, L and the true x; `scale` multiplies lengths."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import ConvexHull, Delaunay, KDTree

from sgks_fast import problems


def mesh_differences(simplices):
    """One row for each edge."""
    corners, n = simplices.shape[1], simplices.max() + 1
    ends = np.sort(simplices[:, np.transpose(np.triu_indices(corners, 1))].reshape(-1, 2))
    first, second = np.divmod(np.unique(ends @ [np.int64(n), 1]), n)
    nodes = sp.eye_array(n, format="csr")
    return nodes[first] - nodes[second]


def _noisy(A, L, x, level, rng):
    clean = A @ x
    return A, rng.normal(clean, level * np.sqrt(np.mean(clean**2))), L, x


def gravity(scale=1.0):
    p = problems.gravity_survey(max(round(40 * scale), 5))
    return p.A, p.b, p.L, p.x_true


def dipole(scale=1.0):
    """The same survey for magnetism. The kernel is sharper, so its spectrum falls slowly."""
    rng, p = np.random.default_rng(0), problems.gravity_survey(max(round(40 * scale), 5))
    below, north, east = np.indices(p.shape).reshape(3, -1) + np.c_[[1.5, 0.5, 0.5]]
    for row, (y, x) in zip(p.A, rng.uniform(0.1, 0.9, (len(p.A), 2)) * p.shape[1], strict=True):
        squares = (north - y) ** 2 + (east - x) ** 2 + below**2
        row[:] = (3 * below**2 - squares) * squares**-2.5
    return _noisy(p.A, p.L, p.x_true, 0.02, rng)


def _spiral(count):
    """Points spread evenly over the unit sphere, from the top down."""
    height = np.linspace(1, -1, 2 * count + 1)[1::2]
    around = np.sqrt(1 - height**2) * np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(count))
    return np.column_stack([around.real, around.imag, height])


def sources(scale=1.0):
    """Currents across a folded surface, seen by a helmet of 300 sensors."""
    rng, normals = np.random.default_rng(0), _spiral(round(20_000 * scale**2))
    folds = np.sin(9 * normals[:, 0]) * np.cos(7 * normals[:, 1])
    nodes, A = normals * (0.8 + 0.05 * folds)[:, None], np.empty((300, len(normals)))
    for row, sensor in zip(A, _spiral(600), strict=False):
        away = sensor - nodes
        row[:] = np.einsum("ij,ij->i", away, normals) * np.einsum("ij,ij->i", away, away) ** -1.5
    centres = normals[rng.integers(len(normals) // 3, size=3)]
    truth = np.exp((normals @ centres.T - 1) / 0.015).sum(1)
    return _noisy(A, mesh_differences(ConvexHull(normals).simplices), truth, 0.01, rng)


def rays(scale=1.0):
    """Travel times from six swarms of events to 150 stations, through cells of uneven size."""
    rng, half, count = np.random.default_rng(0), round(15_000 * scale**2), round(40_000 * scale**2)
    cells = np.vstack([rng.uniform(-1, 1, (half, 2)), rng.normal(0, 0.25, (half, 2)).clip(-1, 1)])
    starts = rng.normal(rng.choice(rng.uniform(-0.6, 0.6, (6, 2)), count), 0.07)
    ways = rng.choice(rng.uniform(-0.8, 0.8, (150, 2)), count) - starts
    shares, tree, blocks = np.linspace(0, 1, 301)[1::2, None], KDTree(cells), []
    for some in np.array_split(np.arange(count), -(-count // 4000)):
        crossed = tree.query(starts[some, None] + shares * ways[some, None], workers=-1)[1]
        lengths = np.repeat(np.hypot(*ways[some].T) / shares.size, shares.size)
        arrays = lengths, crossed.ravel(), shares.size * np.arange(some.size + 1)
        blocks.append(sp.csr_array(arrays, (some.size, 2 * half)))
        blocks[-1].sum_duplicates()
    x, y = cells.T
    truth = np.sin(5 * x) * np.cos(4 * y) + np.exp(-100 * ((x - 0.2) ** 2 + (y - 0.2) ** 2))
    L = mesh_differences(Delaunay(cells).simplices)
    return _noisy(sp.vstack(blocks, format="csr"), L, truth, 0.05, rng)


def surface(scale=1.0):
    """Depths on a triangle mesh, from soundings along 20 tracks, under the mesh's Laplacian."""
    rng, count = np.random.default_rng(0), round(6000 * scale**2)
    mesh = Delaunay(nodes := rng.uniform(-1, 1, (round(40_000 * scale**2), 2)))
    tracks, along = rng.choice(rng.uniform(-0.9, 0.9, (20, 2, 2)), count), rng.random((count, 1))
    places = (1 - along) * tracks[:, 0] + along * tracks[:, 1]
    corners = mesh.simplices[mesh.find_simplex(places)]
    systems = np.insert(nodes[corners], 2, 1.0, axis=2).swapaxes(1, 2)
    shares = np.linalg.solve(systems, np.insert(places, 2, 1.0, axis=1)[..., None])
    A = sp.csr_array(
        (shares.ravel(), corners.ravel(), 3 * np.arange(count + 1)), (count, len(nodes))
    )
    D, (x, y) = mesh_differences(mesh.simplices), nodes.T
    return _noisy(A, sp.csr_array(D.T @ D), np.sin(4 * x) * np.cos(3 * y) + x, 0.02, rng)


# Each with its values of λ.
CASES = {
    "gravity": (gravity, [3.0]),
    "sources": (sources, [2000.0]),
    "dipole": (dipole, [1.0]),
    "surface": (surface, [0.4]),
    "rays": (rays, [0.03, 3.0]),
}
