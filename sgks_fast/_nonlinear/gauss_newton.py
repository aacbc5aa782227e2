"""The Gauss–Newton method: solve the linearized problem, within a trust region."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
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
from .._types import Array
from .._warn import warn
from .hessian import explored
from .jacobian import JacobianCheck
from .line import Line, Trial
from .linearized import Linearized, Solves, Step
from .model import Model, Undefined, Visit
from .occam import Occam
from .progress import Outer
from .region import POOR, Region
from .secants import Secants
from .start import start

# A solve may leave this share of its step undone, times what the last tangent missed (Eisenstat and
# Walker 1996); but within these limits.
_FORCING, _SHARES = 0.3, (1e-3, 0.2)
_MARGIN = 1.5  # The error is reported at this many times the sum of the steps to come.
_GAIN = 10  # At the end, a step would lower the objective by at most this many times tol.
_SAME = 0.02  # Steps are of one objective while λ changes by less than this share.
_ALL_DIGITS = 1e-13  # A step of this share of x is rounding error.
_ENOUGH = 1e-3  # The share of its promised gain that a step must bring.
# Steps that shrink slowly show that the residual's curvature counts. It may then cancel the
# tangent's in some direction, in which x is this many times further off than its step shows.
_SLOW, _FLATTER = 0.25, 100.0
_NEAR = 3.0  # Times the promise: from there on, such a run solves for its steps more closely.
_ABOVE = 1.5  # The bound on that curvature is at least this many times too large.
_CALM = 3  # The steps in a row that must bear out an estimate of it.
_TURNS = 4  # After so many failures the direction stays, so that the Jacobian can be checked.
_CLEAR = 1e-10  # The share of the objective that a probe must gain.


class GaussNewton:
    """For one model and b. A second `solve` goes on from where the first has ended."""

    def __init__(self, call: Call, system: System, b: Any, clock: Clock) -> None:
        call.check_shapes(system, b)
        self._call, self._solves = call, Solves(call, system, b, clock)
        self._x0, bounds = start(call, system.L)
        self._model, self._has_L = Model(system.given, self._x0, bounds), system.L is not None
        self._check, self._secants = JacobianCheck(self._model), Secants()
        self._signal = self._lam = self._length = self._pull = 0.0

    def _steps(self, occam: Occam, outer: Outer) -> StopReason:
        while True:
            step, line = self._direction(occam)  # s minimises the objective with the tangent.
            outer.judged(self.linear, occam.lam, error := self._error(step, line))
            if self._rests(step, line, occam, error):
                if not (self._probed(line, occam.lam, outer) or self._sharpen(occam)):
                    return StopReason.CONVERGED
            elif outer.stop:
                return outer.stop
            elif not (last := self._lower(step, line, outer)):  # x has moved.
                continue
            elif last.is_contradicted:
                return (
                    StopReason.NO_DESCENT if self._model.differences else StopReason.WRONG_JACOBIAN
                )
            elif reason := self._stuck(step, line, occam, outer):
                return reason
            elif not (self._probed(line, occam.lam, outer) or self._sharpen(occam)):
                return StopReason.CONVERGED

    def solve(self, lam: Lambda) -> Result:
        if not self._model.evaluations:
            self._begin(lam)
        occam, outer = Occam(lam), Outer(self._call, self.linear)
        self._last: Step | None = None
        self._solves.slow, self._slowly, self._calm = False, 0, 0
        with outer.watchers:
            try:
                reason = self._verdict(self._steps(occam, outer), occam)
            except BaseException as error:
                ending = StopReason.INTERRUPTED, self._model, self._solves, occam.found
                hand_back(error, result=outer.result(*ending) if outer.begun else None)
                raise
            if reason is StopReason.WRONG_JACOBIAN:
                outer.error = outer.error._replace(distance=np.inf)
                warn(reason.message)
            outer.ends(self.linear, occam.lam)
            result = outer.result(reason, self._model, self._solves, occam.found)
            outer.watchers.end(result)
        if result.converged and occam.found and (doubt := occam.found.rule.doubt()):
            warn(f"lam = {result.lam:.2g} is doubtful: {doubt}.")
        return result

    def recall(self) -> None:
        """Make the last Jacobian valid again. It may share its state with the caller's model."""
        self._model.recall(self.linear.here.x)

    def _begin(self, lam: Lambda) -> None:
        here: Any = self._model.at(self._x0)
        self._refits = _objective.Refits(self._call.fidelity, lam)
        self._solves.call = replace(self._solves.call, fidelity=self._refits.first)
        self.linear: Linearized = self._linearized(here, lam)
        sizes = map(self.linear.terms.A.range.norm, (self.linear.residual, self.linear.terms.data))
        self._signal = min(filter(None, sizes), default=0.0)
        self._region = Region(self.linear, self._has_L)
        self._flat = self.linear.y.size  # The fewest directions that any tangent has not seen.

    def _linearized(self, here: Visit, lam: Lambda) -> Linearized:
        jacobian = self._model.jacobian(here, self._solves.complex_data)
        self._solves.precision = self._model.differences.precision if self._model.differences else 0
        return Linearized(self._solves, here, jacobian, lam)

    @property
    def _share(self) -> float:
        return min(max(_FORCING * self._check.curving, _SHARES[0]), _SHARES[1])

    def _line(self, step: Step) -> Line:
        return Line(self._model, self.linear, step.s, step.As, step.lam, step.bend)

    def _direction(self, occam: Occam) -> tuple[Step, Line]:
        linear, metric = self.linear, self._region.metric
        step = occam.update(linear, self._share, self._last, self._check.curving)
        if not step or linear.is_small:
            step = linear.within(occam.lam, metric, np.inf, self._share, step)
        if (line := self._line(step)).is_flat and not step.checked:  # No trial would move x.
            line = self._line(step := linear.solve(occam.lam, 0.0))
        self._last = step
        return step, line

    def _error(self, step: Step, line: Line) -> Error:
        """The sum of the steps to come."""
        solves, linear, error = self._solves, self.linear, step.error
        if abs(step.lam - self._lam) > _SAME * step.lam:
            self._secants.forget()
        elif line.gain < _SLOW * line.value and line.length > _SLOW * self._length > 0:
            self._slowly += 1
        self._secants.add(linear.y, step.s)
        self._flat = min(self._flat, len(linear.flat(step.lam, self._region.metric)))
        self._lam, self._length, solves.slow = step.lam, line.length, self._slowly > 1
        if not error.limited and (not step.result or linear.terms.units is not None):
            size = linear.size(step.s)
            error = error._replace(distance=error.distance and error.relative * size, size=size)
        way = _MARGIN * self._secants.stretch() * line.length
        near = way <= _NEAR * aim(self._call.tol) * error.size
        # Iterated steps cost more, so for them the margin is kept for where it is needed.
        risky = near and linear.terms.quadratic and (solves.slow or self._may_cancel(step.lam))
        solves.aim_at(self._call.tol / (_FLATTER if risky else 1))
        way = _MARGIN * _FLATTER * line.length if risky or not step.result else way
        return error._replace(distance=way + error.distance, proven=False)

    def _may_cancel(self, lam: float) -> bool:
        """Whether the residual's curvature is above the penalty's, which holds what J does not."""
        linear = self.linear
        held = lam * linear.terms.L.range.norm(linear.Ly) ** 2
        return self._check.neglected * linear.size(linear.y) ** 2 > _ABOVE * held > 0

    def _gains_little(self, step: Step, line: Line) -> bool:
        """Beside the objective; or, where that tends to zero, beside the data.

        The norm of x hardly shows an unknown in small units, but the objective does.
        """
        problem, tol = self.linear.terms, self._call.tol
        value = line.value - problem.fit.least - step.lam * problem.penalty.least
        return (
            line.gain <= _GAIN * tol * value
            or line.is_flat
            or line.length <= _ALL_DIGITS * problem.space.norm(self.linear.whole)
            or line.gain <= (tol * self._signal) ** 2 * problem.fit.largest_weight
        )

    def _rests(self, step: Step, line: Line, occam: Occam, error: Error) -> bool:
        """If only an estimate of the curvature says so, it must do so several times in a row."""
        near = error.within(aim(self._call.tol)) and step.checked
        calm = near and self._gains_little(step, line) and occam.holds(self.linear)
        self._calm = (self._calm + 1) * calm
        return calm and (step.reach <= _GAIN * self._call.tol * line.value or self._calm >= _CALM)

    def _stuck(self, step: Step, line: Line, occam: Occam, outer: Outer) -> StopReason | None:
        """Why nothing is lower. None if x is as good as the model's rounding allows."""
        # No more can be learnt of flat directions, so their margin goes.
        distance = _MARGIN * self._secants.stretch() * line.length + step.error.distance
        error = outer.error._replace(distance=distance, limited=True)
        small = line.gain <= self._call.tol**0.5 * line.value or self._gains_little(step, line)
        if small and error.within(self._call.tol**0.5) and occam.holds(self.linear):
            outer.error = error
            return None
        return StopReason.STALLED if line.is_flat else StopReason.NO_DESCENT

    def _lower(self, whole: Step, line: Line, outer: Outer) -> Line | None:
        """Move x. If no trial is lower, returns the line of the last."""
        linear, region = self.linear, self._region
        plain = line
        if region.length(whole.s) > region.radius:
            line = self._within(whole)
        if self._check.calls_for_a_probe():
            line.probe(line.straight)
            if line.is_contradicted:
                return line
        elif (
            whole.result
            and not linear.terms.kinked
            and (ahead := self._secants.ahead()) is not None
        ):
            beyond = plain.along(ahead * min(region.radius / region.length(ahead), 1.0))
            if beyond.gain > 0 and self._tried(beyond, 1.0, whole.lam, outer, guess=True):
                return None
            self._secants.forget()
        for count in itertools.count():
            for t in line.shares(region.share(linear, line.s)):
                if self._tried(line, t, whole.lam, outer):
                    return None
                if self._model.lasting and count < _TURNS:  # Or else go on along this line.
                    break
            else:
                break
            line = self._within(whole)
        return line

    def _within(self, whole: Step) -> Line:
        region = self._region
        return self._line(
            self.linear.within(whole.lam, region.metric, region.radius, self._share, whole)
        )

    def _tried(self, line: Line, t: float, lam: float, outer: Outer, guess: bool = False) -> bool:
        """Whether x has moved there."""
        trial, before = line.at(t), self.linear
        brought = (line.value - trial.value) / (t * line.gain) if trial else -np.inf
        if not (trial and brought > _ENOUGH and self._moved(trial, lam, outer)):
            self._region.learn(t * line.s, POOR if guess else min(brought, 0.0))
            return False
        self._check.moved(t * line.s, t * line.As, before.residual, self.linear)
        self._region.learn(t * line.s, brought, self._check.curving)
        if lam and self._model.lasting and before.may_be_small:
            pull = self.linear.residual @ (self.linear.matrix - before.matrix)
            self._pull = float(np.linalg.norm(pull)) / (t * line.length)
        if before.is_small and self.linear.is_small and "matrix" in vars(before):
            rise = trial.value - line.value + t * (line.value - line.foretold)
            change = self.linear.matrix - before.matrix
            residuals, gain = (before.residual, trial.residual), 1 - trial.value / line.value
            self._solves.curving.learn(t * line.s, change, *residuals, rise, gain)
        self._region.follow(self.linear)
        return True

    def _moved(self, trial: Trial, lam: float, outer: Outer) -> bool:
        """Unless the Jacobian is not defined there."""
        try:
            linear = self._linearized(trial.visit, lam)
        except Undefined:
            return False
        except BaseException:
            outer.add(self.linear, trial.visit, trial.residual, lam)
            raise
        outer.add(self.linear, trial.visit, trial.residual, lam)
        self.linear = linear
        return True

    def _probed(self, line: Line, lam: float, outer: Outer) -> bool:
        """Whether x has moved to a lower point, in a direction that the tangent does not see."""
        if outer.stop or self._check.is_suspicious:
            return False
        before = self.linear
        for s in itertools.chain(list(self._region.probes(before, lam)), self._by_hessian(lam)):
            trial = (each := line.along(s)).at(1.0)
            if trial and trial.value < (1 - _CLEAR) * line.value and self._moved(trial, lam, outer):
                self._check.moved(each.s, each.As, before.residual, self.linear)
                self._secants.forget()
                self._region.follow(self.linear)
                return True
        return False

    def _by_hessian(self, lam: float) -> Iterator[Array]:
        """Steps that the true Hessian suggests, if it may be far flatter than the tangent's."""
        linear, solves = self.linear, self._solves
        if not (lam and self._model.lasting and self._pull and linear.may_be_small):
            return

        def gradient_change(s: Array) -> Array | None:
            x = linear.terms.export(linear.terms.bounds.clip(linear.y + s))
            if not (visit := self._model.at(x)) or not np.isfinite(visit.values).all():
                return None
            with suppress(Undefined):
                change = self._linearized(visit, lam).matrix - linear.matrix
                return np.asarray(linear.residual @ change)
            return None

        size, (quadratic, T) = (
            linear.size(linear.y),
            linear.quadratic(lam, self._region.metric, False),
        )
        if found := explored(quadratic, T, gradient_change, self._pull, size):
            solves.curving.S, steps = found
            solves.slow = True
            yield from steps

    def _sharpen(self, occam: Occam) -> bool:
        """Go on with a lower default eps for the fit, if the residual calls for one."""
        linear, solves = self.linear, self._solves
        fit: Any = solves.call.fidelity
        lower = fit and self._refits.next(linear.problem, fit, linear.y, occam.lam)
        if lower:
            solves.call = replace(solves.call, fidelity=lower[1])
            self._secants.forget()
            self.linear = linear.anew(occam.lam)
            occam.forget(keeps_lam=not lower[1].eps)
        return bool(lower)

    def _verdict(self, reason: StopReason, occam: Occam) -> StopReason:
        """A run that has come to rest, or has not in all its steps, may owe it to the Jacobian."""
        if reason is StopReason.CONVERGED or (
            reason is StopReason.MAXITER and self._call.maxiter is None
        ):
            self._model.verify()
            if not self._model.differences and self._check.finds_fault(self.linear, occam.lam):
                return StopReason.WRONG_JACOBIAN
        if reason is not StopReason.CONVERGED:
            return reason
        return occam.failure or (StopReason.PLATEAU if self._on_a_plateau(occam.lam) else reason)

    def _on_a_plateau(self, lam: float) -> bool:
        """Whether unknowns have lost their effect. A bound or an exact fit may well do that."""
        linear, metric = self.linear, self._region.metric
        inside = linear.terms.bounds.free(linear.y) == linear.y.size
        misfit = linear.terms.A.range.norm(linear.residual) > self._call.tol * self._signal
        if not (inside and misfit and (flat := linear.flat(lam, metric)).any()):
            return False
        unseen = np.sum(flat**2, 0) > (1 - _CLEAR) * metric.scales**2
        # One unknown that has no effect at all is taken for one that the model does not use.
        lost = unseen.sum() > 1 or (unseen & linear.matrix.any(0)).any()
        return bool(lost or len(flat) > self._flat)
