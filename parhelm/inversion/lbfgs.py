"""Bound-constrained L-BFGS on vectors that are divided among ranks."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from parhelm.core.arrays import Array, RealArray
from parhelm.runtime.petsc import Comm

Objective = Callable[[RealArray], tuple[float, RealArray]]
"""Takes this rank's part of x. Returns the value, alike on all ranks, and its part of the gradient."""

SUFFICIENT_DECREASE, CURVATURE = 1e-4, 0.9
MOST_TRIALS = 10


@dataclass
class State:
    """All that the next iteration depends on. Vectors are this rank's parts.

    `scale` is the diagonal of the first inverse Hessian; where it is zero, x stays as it is.
    `steps` and `changes` hold the latest differences of x and of the gradient, oldest first.
    """

    x: RealArray
    value: float
    gradient: RealArray
    scale: RealArray
    steps: list[RealArray] = field(default_factory=list)
    changes: list[RealArray] = field(default_factory=list)
    iteration: int = 0
    evaluations: int = 1


class LBFGS:
    """A two-metric projection method: quasi-Newton steps in the variables that no bound holds, and
    a Wolfe search along the path projected on the bounds. Collective.

    With no curvature known, a step changes no variable by more than `first_step`.
    """

    def __init__(
        self,
        objective: Objective,
        bounds: tuple[Array | float, Array | float],
        comm: Comm,
        *,
        first_step: float,
        pairs: int = 10,
    ) -> None:
        self._objective, self._comm = objective, comm
        self._lower, self._upper = bounds
        self._first_step, self._pairs = first_step, pairs

    def _dot(self, a: RealArray, b: RealArray) -> float:
        return self._comm.allreduce(float(np.vdot(a, b)))

    def _blocked(self, x: RealArray, direction: RealArray) -> Array:
        return ((x <= self._lower) & (direction < 0)) | ((x >= self._upper) & (direction > 0))

    def step(self, state: State) -> str | None:
        """Advance `state` by one iteration, or return why it cannot: converged or stagnated."""
        free = ~self._blocked(state.x, -state.gradient) & (state.scale > 0)
        if self._dot(state.gradient * free, state.gradient) == 0:
            return "converged"
        while not self._search(state, self._direction(state, free)):
            if not state.steps:
                return "stagnated"
            state.steps, state.changes = [], []
        state.iteration += 1
        return None

    def _direction(self, state: State, free: Array) -> RealArray:
        """Return −H ∇J by the two-loop recursion, with the pairs restricted to the `free` variables."""
        pairs = []
        for step, change in zip(state.steps, state.changes, strict=True):
            s, y = step * free, change * free
            if (curvature := self._dot(s, y)) > 0:
                pairs.append((s, y, curvature))
        direction = -state.gradient * free
        weights = []
        for s, y, curvature in reversed(pairs):
            weights.append(self._dot(s, direction) / curvature)
            direction -= weights[-1] * y
        direction *= state.scale
        if pairs:
            _, y, curvature = pairs[-1]
            direction *= curvature / self._dot(y, state.scale * y)
        else:
            largest = max(self._comm.allgather(abs(direction).max(initial=0)))
            direction *= self._first_step / largest
        for (s, y, curvature), weight in zip(pairs, reversed(weights), strict=True):
            direction += (weight - self._dot(y, direction) / curvature) * s
        direction[self._blocked(state.x, direction)] = 0
        return direction

    def _search(self, state: State, direction: RealArray) -> bool:
        """Move `state` along the projected path, if some point on it is lower."""
        length, best, has_shrunk = 1.0, None, False
        for _ in range(MOST_TRIALS):
            x = np.clip(state.x + length * direction, self._lower, self._upper)
            step = x - state.x
            slope = self._dot(state.gradient, step)
            if slope >= 0:  # The projection has bent the step uphill.
                length, has_shrunk = length / 4, True
                continue
            value, gradient = self._objective(x)
            state.evaluations += 1
            lowest = state.value + SUFFICIENT_DECREASE * slope if best is None else best[1]
            if value < lowest:
                best = x, value, gradient
                if has_shrunk or self._dot(gradient, step) >= CURVATURE * slope:
                    break
                length *= 4
            elif best is not None:
                break
            else:  # Go to the minimum of the parabola through both values.
                fraction = -slope / (2 * (value - state.value - slope))
                length, has_shrunk = length * np.clip(fraction, 0.05, 0.5), True
        if best is None:
            return False
        state.steps = [*state.steps, best[0] - state.x][-self._pairs :]
        state.changes = [*state.changes, best[2] - state.gradient][-self._pairs :]
        state.x, state.value, state.gradient = best
        return True
