"""Damped least squares, min ‖B x − d‖² + α² ‖L x‖², for any linear map B from values on a grid.

L is the identity or a horizontal difference, and any weights on the data are already in B and d.
The damping enters as more rows, [B; α L] x ≈ [d; 0], and the preconditioner as a diagonal scale on
the columns. One of the iterations in `lsq_methods` solves that system from zero, after De Roeck
(2000). Given several values of α, the problem is solved for each, and the solution at the corner of
the L-curve, log ‖L x‖ against log ‖B x − d‖, is kept.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parhelm.core.arrays import Array, RealArray
from parhelm.core.errors import InputError, RunError
from parhelm.linalg.linear_map import LinearMap, differences, norm, scaled, stacked
from parhelm.linalg.lsq_methods import METHODS, Step
from parhelm.runtime.options import MOST_ITERATIONS, Settings, option
from parhelm.runtime.petsc import PETSc
from parhelm.runtime.progress import Progress
from parhelm.runtime.slabs import Slabs

ORDERS = {"identity": 0, "dx": 1, "dxx": 2}
Watcher = Callable[[int, int, float, RealArray], bool]


@dataclass(frozen=True, kw_only=True)
class LeastSquares(Settings):
    """Least-squares migration."""

    iterations: int | None = option(
        None,
        "the most (default: 20 for lsrtm; none for kirchhoff)",
        at_least=0,
        at_most=MOST_ITERATIONS,
    )
    lsq_ksp_type: str = option("lsqr", "the iteration", choices=METHODS)
    lsq_preconditioner: str = option(
        "diagonal", "evens out the illumination", choices=("diagonal", "none")
    )
    tikhonov: tuple[float, ...] = option(
        (0.0,),
        "α over the operator's norm; several make an L-curve, whose corner is kept",
        at_least=0,
    )
    tikhonov_operator: str = option(
        "identity", "L: none, or a first or second horizontal difference", choices=ORDERS
    )
    auto_stop: bool = option(False, "stop where further iterations would fit noise")
    noise_level: float | None = option(
        None, "stop at this residual, as a part of the data's norm", above=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.tikhonov) > 1 and (len(set(self.tikhonov)) < 3 or min(self.tikhonov) == 0):
            raise InputError("an L-curve needs three or more -tikhonov values, all above 0")
        if (self.noise_level or 0) >= 1:
            raise InputError("-noise_level is a part of the data's norm; give 0.05 for 5%")
        if self.auto_stop and self.noise_level:
            raise InputError("give either -auto_stop or -noise_level")


@dataclass(frozen=True)
class Solution:
    """This rank's part of x, with any time reflectivity w, and `tables` of columns by name."""

    x: RealArray
    tables: dict[str, dict[str, Array]]
    outcome: str
    w: RealArray | None = None


class Problem:
    """B, d, and the diagonal `scale` that preconditions x; x is 0 wherever that is. Collective.

    After each iteration, any `watcher` is given the number of the solve, that of the iteration, the
    relative residual and x. It returns whether to stop, which also ends an L-curve.
    """

    def __init__(
        self,
        inner: LinearMap,
        data: RealArray,
        slabs: Slabs,
        scale: RealArray,
        settings: LeastSquares,
        watcher: Watcher | None = None,
    ) -> None:
        self._watcher = watcher
        self._solves = 0
        self._is_stopped = False
        self.map = inner
        self.data = data
        self.scale = scale
        self.settings = settings
        order = ORDERS[settings.tikhonov_operator]
        self.roughness = differences(slabs, order, range(len(slabs.shape) - 1 if order else 1))
        self.gain = 0.0
        if not norm(inner.comm, data):
            raise InputError("the data are all zero, so there is nothing to fit")

    def alpha(self, relative: float) -> float:
        """Return α. The operator's norm is taken as its `gain` on Bᵀd, unless that has been set."""
        if relative and not self.gain:
            image = self.map.adjoint(self.data)
            modelled = self.map.forward(image)
            self.gain = norm(self.map.comm, modelled) / (norm(self.map.comm, image) or 1)
        return relative * self.gain

    def iterate(
        self, relative: float, most: int, observer: Callable[[RealArray], None] | None = None
    ) -> Solution:
        """Return the result of at most `most` iterations from zero. An `observer` sees each x."""
        system = self.map
        right = self.data
        zero = np.zeros(self.scale.shape)
        comm = self.map.comm
        alpha = self.alpha(relative)
        if alpha:
            rough = self.roughness.forward(zero)
            system = stacked(system, scaled(self.roughness, alpha, 1), (right.shape, rough.shape))
            right = np.r_[right.ravel(), rough.ravel()]
        data_norm = norm(comm, right)
        share = comm.allreduce(np.count_nonzero(self.scale)) / comm.allreduce(self.data.size)
        rule = _Stopping(self.settings, Step(zero, 1.0, np.nan), most, share)

        def report(step: Step) -> bool:
            if not np.isfinite(step.residual):
                raise RunError("the least-squares residual is not finite; check the data's scale")
            x = self.scale * step.x
            residual = step.residual
            if alpha:
                # The method's residual includes the rows α L x, which are no part of the misfit.
                penalty = alpha * norm(comm, self.roughness.forward(x))
                residual = abs(residual**2 - penalty**2) ** 0.5
            if observer is not None:
                observer(x)
            is_done = rule.take(dataclasses.replace(step, x=x, residual=residual / data_norm))
            count = len(rule.residuals) - 1
            progress.update(count / most, f"iteration {count}, residual {residual / data_norm:.2%}")
            if self._watcher and self._watcher(self._solves, count, residual / data_norm, x):
                self._is_stopped = True
                rule.reason = "stopped"
            return is_done or self._is_stopped

        with Progress(comm, "least squares") as progress:
            if most:
                method = METHODS[self.settings.lsq_ksp_type]
                method(scaled(system, 1, self.scale), right, zero, report)
        w = rule.kept.w
        if w is not None:
            w = w.ravel()[: self.data.size].reshape(self.data.shape)  # Drops the damping's rows.
        history = {"residual": np.array(rule.residuals), "estimate": np.array(rule.estimates)}
        outcome = f"{rule.reason}: iteration {rule.number} leaves {rule.kept.residual:.2%} of the data's norm"
        return Solution(rule.kept.x, {"history": history}, outcome, w)

    def solve(self, method: Callable[[float], Solution]) -> Solution:
        """Return what `method` gives for the relative α, or at the corner of their L-curve."""
        values = sorted(set(self.settings.tikhonov))
        comm = self.map.comm
        solutions = []
        for number, value in enumerate(values):
            self._solves = number
            solutions.append(method(value))
            if self._is_stopped or len(values) == 1:
                return solutions[-1]
        curve = {
            "tikhonov": np.array(values),
            "residual": np.array(
                [norm(comm, self.map.forward(s.x) - self.data) for s in solutions]
            ),
            "roughness": np.array([norm(comm, self.roughness.forward(s.x)) for s in solutions]),
        }
        curve["residual"] /= norm(comm, self.data)
        best = corner(curve["residual"], curve["roughness"])
        curve["is_corner"] = np.arange(len(values)) == best
        outcome = (
            f"the L-curve's corner is at -tikhonov {values[best]:g}; {solutions[best].outcome}"
        )
        return dataclasses.replace(
            solutions[best], tables=solutions[best].tables | {"l_curve": curve}, outcome=outcome
        )


def corner(residuals: RealArray, roughnesses: RealArray) -> int:
    """Return the point of a log-log L-curve that lies farthest under the chord between its ends."""
    points = np.log(np.maximum([residuals, roughnesses], 1e-300))
    # With both axes scaled to run from 0 to 1, the chord is the diagonal.
    spans = points[:, -1:] - points[:, :1]
    points = (points - points[:, :1]) / np.where(spans, spans, 1)
    return int(np.argmax(points[1] - points[0]))


class _Stopping:
    """Decides when to stop, and which step is `kept`.

    An estimate alone levels off and then falls again when there is little noise. So the automatic stop
    waits until doubling the iterations has gained no more than fitting noise would: the `share` of the
    squared residual that there are unknowns for. It then keeps the recent step with the least estimate.
    """

    def __init__(self, settings: LeastSquares, start: Step, most: int, share: float) -> None:
        self._settings = settings
        self._most = most
        self._share = min(share, 0.25)
        self.kept = start
        self.number = 0
        self.reason = "converged"
        self.residuals = [start.residual]
        self.estimates = [start.estimate]
        # PETSc's own test would stop only its two methods, and on the damped system's residual.
        self._tolerance = PETSc.Options().getReal("lsq_ksp_rtol", 0.0)

    def take(self, step: Step) -> bool:
        """Record a step, and return whether to stop."""
        self.residuals.append(step.residual)
        self.estimates.append(step.estimate)
        count = len(self.residuals) - 1
        is_automatic = self._settings.auto_stop
        is_kept_better = self.number > 0.8 * count and self.kept.estimate < step.estimate
        if not (is_automatic and is_kept_better):
            self.kept = step
            self.number = count
        if step.residual <= (self._settings.noise_level or 0):
            self.reason = "the noise level is reached"
        elif step.residual <= self._tolerance:
            self.reason = "-lsq_ksp_rtol is reached"
        elif (
            is_automatic
            and count > 3
            and self.residuals[count // 2] ** 2 < (1 + self._share) * step.residual**2
        ):
            self.reason = "what is left looks like noise"
        elif count >= self._most:
            self.reason = "the iteration limit is reached"
        return self.reason != "converged"
