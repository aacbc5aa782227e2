"""The Gauss–Newton method: solve the linearized problem, and go that way as far as it pays."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import _objective
from .._call import Call, Lambda
from .._input.system import System
from .._methods.error import Error, aim
from .._result import Result, StopReason
from .._runtime.clock import Clock
from .._runtime.interrupts import hand_back
from .._warn import warn
from .jacobian import JacobianCheck
from .line import Line, Trial
from .linearized import Linearized, Solves, Step
from .model import Model, Visit
from .occam import Occam
from .progress import Outer
from .secants import Secants
from .start import start

# A solve may leave this share of its step undone, times what the last tangent missed (Eisenstat and
# Walker 1996); but within these limits.
_FORCING, _SHARES = 0.3, (1e-3, 0.2)
_MARGIN = 1.5  # The error is reported at this many times the sum of the steps to come.
_GAIN = 10  # At the end, a step would lower the objective by at most this many times tol.
_GUESSES = 2  # The trials along a step that is extrapolated, before the plain one is taken.
_SAME = 0.02  # Steps are of one objective while λ changes by less than this share.
_ALL_DIGITS = 1e-13  # A step of this share of x is rounding error.
# A step that brings less than the first share of what it promised raises the damping. One that
# brings the second divides it by this, or drops it if it is below this share of the curvature.
# With a greater relief, every other step along a curved valley is too long, and wastes a call.
_POOR, _GOOD, _RELIEF, _NEGLIGIBLE = 0.25, 0.75, 3.0, 0.1


class GaussNewton:
    """For one model and b. A second `solve` goes on from where the first has ended."""

    def __init__(self, call: Call, system: System, b: Any, clock: Clock) -> None:
        call.check_shapes(system, b)
        self._call, self._solves = call, Solves(call, system, b, clock)
        self._model, self._x0 = Model(system.given), start(call, system.L)
        self._check = JacobianCheck(self._model)
        self._first_residual = self._damping = self._lam = 0.0
        self._secants = Secants()

    def _steps(self, occam: Occam, outer: Outer) -> StopReason:
        while True:
            step, line = self._direction(occam)  # s minimises the objective with the tangent.
            outer.judged(self.linear, occam.lam, error := self._error(step, line))
            if error.within(aim(self._call.tol)) and self._rests(step, line, occam):
                if not self._sharpen(occam):
                    return StopReason.CONVERGED
            elif outer.stop:
                return outer.stop
            elif trial := self._lower(line):  # x + ts.
                outer.add(self.linear, trial.visit, trial.residual, occam.lam)
                self._linearize(trial.visit, occam.lam)
            elif line.is_contradicted:
                return StopReason.WRONG_JACOBIAN
            elif (reason := self._stuck(step, line, occam, outer)) or not self._sharpen(occam):
                return reason or StopReason.CONVERGED

    def solve(self, lam: Lambda) -> Result:
        if not self._model.evaluations:
            self._begin(lam)
        occam, outer = Occam(lam), Outer(self._call, self.linear)
        self._last: Step | None = None
        with outer.watchers:
            try:
                reason = self._verdict(self._steps(occam, outer), occam)
            except BaseException as error:
                ending = StopReason.INTERRUPTED, self._model, self._solves, self._last, occam.found
                hand_back(error, result=outer.result(*ending) if outer.begun else None)  # type: ignore[arg-type]
                raise
            if reason is StopReason.WRONG_JACOBIAN:
                outer.error = outer.error._replace(distance=np.inf)
                warn(reason.message)
            outer.ends(self.linear, occam.lam)
            result = outer.result(reason, self._model, self._solves, self._last, occam.found)  # type: ignore[arg-type]
            outer.watchers.end(result)
        if result.converged and occam.found and (doubt := occam.found.rule.doubt()):
            warn(f"lam = {result.lam:.2g} is doubtful: {doubt}.")
        return result

    def _begin(self, lam: Lambda) -> None:
        here: Any = self._model.at(self._x0)
        self._refits = _objective.Refits(self._call.fidelity, lam)
        self._solves.call = replace(self._solves.call, fidelity=self._refits.first)
        self._linearize(here, lam)
        self._first_residual = self.linear.problem.A.range.norm(self.linear.residual)

    def _linearize(self, here: Visit, lam: Lambda) -> None:
        jacobian = self._model.jacobian(here, self._solves.complex_data)
        self.linear: Linearized = Linearized(self._solves, here, jacobian, lam)
        self._check.arrived(self.linear)

    def _direction(self, occam: Occam) -> tuple[Step, Line]:
        """The damped step, unless that would seem to end the run."""
        linear, share = self.linear, float(np.clip(_FORCING * self._check.curving, *_SHARES))
        plain = occam.update(linear, share, self._last, self._check.curving)
        while True:
            known = None if self._damping else plain
            self._last = step = known or linear.damped(occam.lam, self._damping, share)
            line = Line(self._model, linear, step.s, step.As, occam.lam)
            if not (self._damping and self._gains_little(step, line)):
                break
            self._damping = 0.0
        if not step.checked and not self._damping and line.is_flat:  # The search will not move x.
            self._last = step = linear.solve(occam.lam, 0.0)
            line = Line(self._model, linear, step.s, step.As, occam.lam)
        return step, line

    def _error(self, step: Step, line: Line) -> Error:
        """The sum of the steps to come. A damped one says nothing of it."""
        if self._damping or abs(step.lam - self._lam) > _SAME * step.lam:
            self._secants.forget()
        if not self._damping:
            self._secants.add(self.linear.y, step.s)
        self._lam = step.lam
        error, problem = step.error, self.linear.problem
        if problem.units is not None and error.size and not error.limited:  # The step's own size.
            size = problem.size(self.linear.y + step.s, step.s)[1]
            error = error._replace(distance=error.relative * size, size=size)
        distance = _MARGIN * self._secants.stretch() * line.length + error.distance
        return error._replace(distance=np.inf if self._damping else distance, proven=False)

    def _gains_little(self, step: Step, line: Line) -> bool:
        """Beside the objective; or, where that tends to zero, beside the first residual.

        The norm of x hardly shows an unknown in small units, but the objective does.
        """
        problem, tol = self.linear.problem, self._call.tol
        value = line.value - problem.fit.least - step.lam * problem.penalty.least
        return (
            line.gain <= _GAIN * tol * value
            or line.is_flat
            or line.length <= _ALL_DIGITS * step.error.size
            or line.gain <= (tol * self._first_residual) ** 2 * problem.fit.largest_weight
        )

    def _rests(self, step: Step, line: Line, occam: Occam) -> bool:
        return step.checked and self._gains_little(step, line) and occam.holds(self.linear)

    def _stuck(self, step: Step, line: Line, occam: Occam, outer: Outer) -> StopReason | None:
        """Why nothing is lower. None if x is as good as the model's rounding allows."""
        error = outer.error._replace(limited=True)
        small = line.gain <= self._call.tol**0.5 * line.value or self._gains_little(step, line)
        if small and error.within(self._call.tol**0.5) and occam.holds(self.linear):
            return None
        return StopReason.STALLED if line.is_flat else StopReason.NO_DESCENT

    def _lower(self, line: Line) -> Trial | None:
        if self._check.calls_for_a_probe():
            line.probe(line.straight)
            return self._searched(line)
        return self._extrapolated(line) or self._searched(line)

    def _extrapolated(self, plain: Line) -> Trial | None:
        if not (line := plain.beyond(self._secants.ahead())):
            return None
        if trial := line.search(_GUESSES):
            self._check.leaving(trial.t * line.s, trial.t * line.As, self.linear.residual)
        else:
            self._secants.forget()
        return trial

    def _searched(self, line: Line) -> Trial | None:
        if trial := line.search():
            self._check.leaving(trial.t * line.s, trial.t * line.As, self.linear.residual)
            self._damp(line, trial)
        return trial

    def _damp(self, line: Line, trial: Trial) -> None:
        """So that the next step is about as long as this one should have been."""
        whole, problem = trial.t == 1, self.linear.problem
        rough, brought = problem.L.range.norm(line.Ls) ** 2, (line.value - trial.value) / line.gain
        if not (problem.penalty.quadratic and rough):
            return
        curvature = max(-line.slope, 0.0) / (2 * rough)
        if not whole or brought < _POOR:
            self._damping += curvature * (1 / min(trial.t, 0.5) - 1)
        elif brought > _GOOD:
            self._damping *= (self._damping > _NEGLIGIBLE * curvature) / _RELIEF

    def _sharpen(self, occam: Occam) -> bool:
        """Go on with a lower default eps for the fit, if the residual calls for one."""
        linear, solves = self.linear, self._solves
        fit: Any = solves.call.fidelity
        lower = self._refits.next(linear.problem, fit, linear.y, occam.lam)
        if lower:
            solves.call = replace(solves.call, fidelity=lower[1])
            self._secants.forget()
            self.linear, solves.last = linear.anew(occam.lam), None
            occam.forget(keeps_lam=not lower[1].eps)
        return bool(lower)

    def _verdict(self, reason: StopReason, occam: Occam) -> StopReason:
        """A run that has come to rest, or has not in all its steps, may owe it to the Jacobian."""
        if reason is StopReason.CONVERGED or (
            reason is StopReason.MAXITER and self._call.maxiter is None
        ):
            self._model.verify()
            if self._check.finds_fault(self.linear, occam.lam):
                return StopReason.WRONG_JACOBIAN
        return occam.failure or reason if reason is StopReason.CONVERGED else reason
