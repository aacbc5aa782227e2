"""What the figures show."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.linalg import norm

from sgks_fast import Discrepancy, Nonlinear, Solver, plots, problems, solve, solve_path

P = problems.phillips(100)


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.mark.parametrize("lam", ["auto", Discrepancy(P.noise_norm)], ids=str)
def test_the_l_curve_marks_the_result(search, lam):
    result = solve(P.A, P.b, P.L, lam)
    curve, point = plots.lcurve(result).lines
    norms = norm(P.A @ result.x - P.b), norm(P.L @ result.x)
    assert point.get_xydata()[0] == pytest.approx(norms, rel=0.03)
    assert len(curve.get_xdata()) > 1 and curve.get_xdata()[-1] > curve.get_xdata()[0]


def test_the_l_curve_of_a_path():
    path = solve_path(P.A, P.b, P.L, [10, 0.1, 1])
    norms = sorted((norm(P.A @ each.x - P.b), norm(P.L @ each.x)) for each in path)
    assert plots.lcurve(path).lines[0].get_xydata() == pytest.approx(np.array(norms))
    with pytest.raises(ValueError, match="no L-curve"):
        plots.lcurve(path[0])


def test_the_criterion_is_shown_around_its_optimum():
    result = solve(P.A, P.b, P.L)
    decades = np.log10(plots.criterion(result).lines[0].get_xdata() / result.lam)
    assert np.ptp(np.log10(result.criterion.lam)) > 20
    assert -3 <= decades.min() < -2.5 and 2.5 < decades.max() <= 3


def test_the_fit():
    result, places = solve(P.A, P.b, P.L), np.linspace(5, 0, 100)
    ax = plots.fit(result, P.A, P.b, errors=0.01, at=places)
    assert np.array_equal(ax.lines[0].get_ydata(), P.b)
    assert ax.lines[-1].get_ydata() == pytest.approx((P.A @ result.x)[::-1])
    with pytest.raises(ValueError, match="100 rows"):
        plots.fit(result, P.A, P.b[1:])


def test_a_band_and_a_map_show_the_posterior():
    p = problems.phillips(36)
    posterior = Solver(p.A, p.L).posterior(p.b, 1.0)
    x, std = posterior.result.x, posterior.std()
    outline = (
        plots.band(posterior, at=np.arange(9), entries=slice(0, 9)).collections[0].get_paths()[0]
    )
    heights = outline.vertices[outline.vertices[:, 0] == 4, 1]
    assert np.allclose([heights.min(), heights.max()], x[4] + 1.959964 * std[4] * np.array([-1, 1]))
    shown = [ax.images[0].get_array().ravel() for ax in plots.uncertainty(posterior, (4, 9))]
    assert np.array_equal(shown, [x, std])


def test_the_fit_of_a_nonlinear_model():
    model = Nonlinear(np.exp, lambda x: np.diag(np.exp(x)))
    result = solve(model, [1.0, 2.0], lam=0.1, x0=[0.0, 0.0])
    assert np.allclose(plots.fit(result, model, [1.0, 2.0]).lines[-1].get_ydata(), np.exp(result.x))
