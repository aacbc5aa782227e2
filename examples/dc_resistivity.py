"""A DC resistivity survey with SimPEG's simulation as the model, beside SimPEG's own inversion.

It needs SimPEG, from the `peers` extra. Both invert the same data with the same regularization, and
we stop at the misfit that SimPEG reaches.
"""

import argparse
import contextlib
import io
import warnings
from time import perf_counter

import discretize
import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
import simpeg
from scipy.sparse.linalg import LinearOperator
from simpeg import directives, maps, optimization, regularization
from simpeg.electromagnetics.static import resistivity
from simpeg.electromagnetics.static.utils import generate_dcip_sources_line

from sgks_fast import Discrepancy, Nonlinear, solve

BACKGROUND = np.log(0.01)  # x is the logarithm of the conductivity.


class Counted(resistivity.Simulation2DNodal):
    """Counts the simulations, and the products with the Jacobian and its transpose."""

    simulations = products = 0

    def fields(self, m=None):
        self.simulations += 1
        return super().fields(m)

    def Jvec(self, m, v, f=None):
        self.products += 1
        return super().Jvec(m, v, f=f)

    def Jtvec(self, m, v, f=None):
        self.products += 1
        return super().Jtvec(m, v, f=f)


def simulation(mesh, stored=False):
    """Dipole–dipole readings along 200 m, with an electrode every 10 m."""
    ends = np.array([-100.0, 100.0])
    sources = generate_dcip_sources_line("dipole-dipole", "volt", "2D", ends, 0.0, 8, 10.0)
    survey, solver = resistivity.Survey(sources), simpeg.utils.get_default_solver()
    return Counted(
        mesh, survey=survey, sigmaMap=maps.ExpMap(mesh), nky=7, solver=solver, storeJ=stored
    )


def smoothness(mesh, start):
    return regularization.WeightedLeastSquares(
        mesh, alpha_s=1e-3, alpha_x=1, alpha_y=1, reference_model=start
    )


def theirs(model, b, errors, start):
    """Inexact Gauss–Newton with a cooled β, as SimPEG's tutorials set it up."""
    data = simpeg.data.Data(model.survey, dobs=b, standard_deviation=errors)
    misfit = simpeg.data_misfit.L2DataMisfit(data=data, simulation=model)
    method = optimization.InexactGaussNewton(maxIter=40, cg_maxiter=20, cg_rtol=1e-3)
    problem = simpeg.inverse_problem.BaseInvProblem(misfit, smoothness(model.mesh, start), method)
    steps = [
        directives.BetaEstimate_ByEig(beta0_ratio=10, random_seed=0),
        directives.BetaSchedule(coolingFactor=3, coolingRate=1),
        directives.TargetMisfit(chifact=1),
    ]
    with contextlib.redirect_stdout(io.StringIO()):
        return simpeg.inversion.BaseInversion(problem, steps).run(start)


def ours(model, b, errors, start, misfit):
    fields = None

    def forward(x):
        nonlocal fields
        fields = model.fields(x)
        return model.dpred(x, f=fields)

    def jacobian(x):
        if model.storeJ:
            return model.getJ(x, f=fields)
        products = (lambda v: model.Jvec(x, v, f=fields)), (lambda r: model.Jtvec(x, r, f=fields))
        return LinearOperator((b.size, x.size), *products, dtype=float)

    terms = smoothness(model.mesh, start)
    L = sp.vstack([alpha**0.5 * term.W @ term.f_m_deriv(start) for alpha, term in terms if alpha])
    rule = Discrepancy(misfit**0.5, safety=1)
    return solve(Nonlinear(forward, jacobian), b, L, rule, weights=1 / errors, reference=start).x


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", default="dc_resistivity.png")
    parser.add_argument("--stored", action="store_true", help="both take the Jacobian as an array")
    arguments = parser.parse_args()
    warnings.filterwarnings(
        "ignore", module="simpeg|pymatsolver|scipy"
    )  # Of its slow default solver.

    across, down = [(2.5, 8, -1.5), (2.5, 88), (2.5, 8, 1.5)], [(2.5, 8, -1.5), (2.5, 16)]
    mesh = discretize.TensorMesh([across, down], "CN")
    (east, up), start = mesh.cell_centers.T, np.full(mesh.n_cells, BACKGROUND)
    truth = (
        start
        + 2.3 * (np.hypot(east + 35, up + 16) < 10)
        - 2.3 * (np.hypot(east - 35, up + 16) < 10)
    )
    clean, core = simulation(mesh).dpred(truth), (abs(east) < 110) & (up > -40)
    errors = 0.03 * abs(clean)
    b = np.random.default_rng(0).normal(clean, errors)

    models, misfit = {"the truth": truth}, None
    for name in ("SimPEG", "sgks-fast"):
        model, begun = simulation(mesh, arguments.stored), perf_counter()
        x = ours(model, b, errors, start, misfit) if misfit else theirs(model, b, errors, start)
        seconds, models[name] = perf_counter() - begun, x
        misfit = np.sum(((simulation(mesh).dpred(x) - b) / errors) ** 2)
        error = np.linalg.norm((x - truth)[core]) / np.linalg.norm((start - truth)[core])
        products = "" if arguments.stored else f"{model.products} products, "
        print(
            f"{name}: χ² of {misfit:.1f} for {b.size} data, model error {error:.3f}, "
            f"{products}{model.simulations} simulations, {seconds:.1f} s"
        )

    figure, axes = plt.subplots(3, figsize=(7, 4.6), sharex=True, layout="constrained")
    for ax, (name, x) in zip(axes, models.items(), strict=True):
        section = np.log10(np.exp(-x[core])).reshape(16, -1)
        shown = ax.imshow(
            section, "RdBu_r", vmin=1, vmax=3, origin="lower", extent=(-110, 110, -40, 0)
        )
        ax.set(title=name, ylabel="m")
    figure.colorbar(shown, ax=axes, label="log₁₀ of the resistivity in Ωm")
    figure.savefig(arguments.output, dpi=100)


if __name__ == "__main__":
    main()
