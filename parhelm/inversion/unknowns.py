"""What an inversion may change, within which bounds, and in which units.

An optimiser sees one array x of numbers no larger than about 1, with a lower and an upper bound on each.
A frozen value has both bounds at its start.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from parhelm.core.arrays import Array, RealArray, finite_array, require
from parhelm.core.errors import InputError
from parhelm.core.parameters import PARAMETERS, THOMSEN_PARAMETERS, Factors
from parhelm.inversion.speed_ratio import LEAST_VP_VS, SpeedRatio
from parhelm.inversion.stable_stiffness import StableStiffness
from parhelm.inversion.water import water_of
from parhelm.modelling.plan import Modelling
from parhelm.physics.table import physics_of
from parhelm.runtime.collective import shared_failure
from parhelm.runtime.divided_model import DividedModel
from parhelm.runtime.options import Settings, option
from parhelm.runtime.petsc import MPI
from parhelm.runtime.progress import announce
from parhelm.runtime.slabs import Divided


def bounds_option(name: str, default: str = "") -> Any:
    """Declare the option that bounds a parameter. A method may describe a `default` of its own."""
    parameter = PARAMETERS[name]
    words = f"least,greatest {name} (default: {default or parameter.default_bounds})"
    return option(None, words, unit=parameter.unit, above=parameter.valid.least)


@dataclass(frozen=True, kw_only=True)
class Limits(Settings):
    """What may change, and how far."""

    vp_bounds: tuple[float, ...] | None = bounds_option("vp")
    vs_bounds: tuple[float, ...] | None = bounds_option("vs")
    rho_bounds: tuple[float, ...] | None = bounds_option("rho")
    q_bounds: tuple[float, ...] | None = bounds_option("q")
    qs_bounds: tuple[float, ...] | None = bounds_option("qs")
    epsilon_bounds: tuple[float, ...] | None = bounds_option("epsilon")
    delta_bounds: tuple[float, ...] | None = bounds_option("delta")
    gamma_bounds: tuple[float, ...] | None = bounds_option("gamma")
    tilt_bounds: tuple[float, ...] | None = bounds_option("tilt")
    azimuth_bounds: tuple[float, ...] | None = bounds_option("azimuth")
    freeze_depth: float | None = option(None, "keep the model at and above this depth", unit="m")
    freeze_water: bool = option(False, "keep the water at the top of the starting model")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in PARAMETERS:
            bounds = getattr(self, f"{name}_bounds")
            if bounds is not None and (len(bounds) != 2 or bounds[0] >= bounds[1]):
                raise InputError(f"-{name}_bounds takes least,greatest, the smaller first")


class Unknowns:
    """Some parameters of a model as one array x, shaped (names, *slab). Collective.

    Each row of x is the `variable` that the table of parameters names: the parameter over the power
    of 2 nearest its mean or over a fixed scale, or 1/2Q. `weights` run from 0 where a value is frozen
    to 1 where it is free. A `span` replaces the default bounds' factors. Nodes above a surface are
    frozen, and count in no mean or bound.

    With a `least_ratio`, vp stays at least that many times vs. If only one of them is unknown, the
    bounds see to that. If both are, there is a `constraint` as well. The model is then taken
    to be elastic, so its fluid stays isotropic, and the `constraint` keeps an anisotropic solid physical.
    """

    def __init__(
        self,
        model: DividedModel,
        names: tuple[str, ...],
        mask: Any,
        limits: Limits,
        span: tuple[float, float] | None = None,
        least_ratio: float | None = None,
    ) -> None:
        if missing := [name for name in names if name not in model.parts]:
            raise InputError(
                f"the starting model has no {missing[0]}; give -{missing[0]}, as a file or a number"
            )
        for name in PARAMETERS:
            if name not in names and getattr(limits, f"{name}_bounds"):
                message = f"-{name}_bounds has no effect, as {name} is not an unknown"
                announce(model.slabs.comm, message, logging.WARNING)
        self.names = names
        self.slabs = model.slabs
        self.start = model
        self._span = span
        self._variables = [PARAMETERS[name].variable for name in names]
        free = _update_weights(model, mask, limits)
        present = [may_change(name, model.parts, least_ratio is not None) for name in names]
        self.weights = free * np.array(present)
        means = [model.ground_mean(abs(model.parts[name])) for name in names]
        self._scales = [2.0 ** round(np.log2(mean or 1)) for mean in means]
        ends = [
            self._bounds(name, weights > 0, limits)
            for name, weights in zip(names, self.weights, strict=True)
        ]
        if least_ratio is not None:
            ends = self._physical(dict(zip(names, ends, strict=True)), free > 0, least_ratio)
        self.lower, self.upper = np.sort(
            [self._scaled(side) for side in zip(*ends, strict=True)], axis=0
        )
        pairs = zip(names, ends, strict=True)
        self.start = model.replace(
            **{name: np.clip(model.parts[name], *end) for name, end in pairs}
        )
        speed_ratio = None
        if least_ratio is not None and {"vp", "vs"} <= set(names):
            vp, vs = names.index("vp"), names.index("vs")
            least = (free > 0) * least_ratio * self._scales[vs] / self._scales[vp]
            speed_ratio = SpeedRatio(vp, vs, np.maximum(least, 1e-30), self.upper[vp])
            moved = self.model(speed_ratio.project(self.vector(self.start))).parts
            self.start = self.start.replace(vp=moved["vp"], vs=moved["vs"])
        self.constraint: SpeedRatio | StableStiffness | None = speed_ratio
        if least_ratio is not None and set(THOMSEN_PARAMETERS) & set(model.parts):
            start_x = self.vector(self.start)
            self.constraint = StableStiffness(self.start.parts, start_x, self.values, speed_ratio)

    def _physical(
        self, ends: dict[str, tuple[RealArray, RealArray]], is_free: Array, least_ratio: float
    ) -> list[tuple[RealArray, RealArray]]:
        """Return bounds that leave vp room above the least vs, and vs room under the greatest vp."""
        parts = self.start.parts
        total = self.slabs.total
        (vp_low, vp_high), (vs_low, vs_high) = (
            ends.get(name, (parts[name], parts[name])) for name in ("vp", "vs")
        )
        if "vp" not in ends and "vs" not in ends:
            return list(ends.values())
        if total(is_free & (least_ratio * vs_low > vp_high)):
            raise InputError(
                f"vp must stay {least_ratio:g} times vs or more, and the bounds leave no room for "
                "that; widen -vp_bounds or -vs_bounds, or mend the starting model"
            )
        if count := int(total(is_free & (least_ratio * parts["vs"] > parts["vp"]))):
            message = f"{count:,} starting values are moved, to keep vp {least_ratio:g} times vs"
            announce(self.slabs.comm, message, logging.WARNING)
        narrowed = {
            "vp": (np.maximum(vp_low, is_free * least_ratio * vs_low), vp_high),
            "vs": (vs_low, np.where(is_free, np.minimum(vs_high, vp_high / least_ratio), vs_high)),
        }
        return [narrowed.get(name, end) for name, end in ends.items()]

    def _bounds(self, name: str, is_free: RealArray, limits: Limits) -> tuple[RealArray, RealArray]:
        values = self.start.parts[name]
        total = self.slabs.total
        parameter = PARAMETERS[name]
        present = values[parameter.is_present(values) & self.start.is_ground]
        least = self.slabs.comm.allreduce(present.min(initial=np.inf), MPI.MIN)
        default = Factors(*self._span) if self._span else parameter.default_bounds
        bounds = getattr(limits, f"{name}_bounds") or default(least, self.start.limits[name][1])
        low, high = (np.where(is_free, end, values) for end in bounds)
        outside = int(total((values < low) | (values > high)))
        ends = "{:,.6g} to {:,.6g}".format(*self.start.limits[name])
        spread = f"{name} runs from {ends} {PARAMETERS[name].unit}".strip()
        if outside == total(is_free):
            raise InputError(f"the starting model lies outside -{name}_bounds: its {spread}")
        if outside:
            message = f"{outside:,} starting values are moved into -{name}_bounds; {spread}"
            announce(self.slabs.comm, message, logging.WARNING)
        return low, high

    def _scaled(self, values: Any) -> RealArray:
        rows = zip(self._variables, values, self._scales, strict=True)
        return np.array([variable.of(row, scale) for variable, row, scale in rows])

    def values(self, x: RealArray) -> dict[str, RealArray]:
        """Undo `_scaled`, and return the parameters by name."""
        rows = zip(self.names, self._variables, x, self._scales, strict=True)
        return {name: variable.values(row, scale) for name, variable, row, scale in rows}

    def vector(self, model: DividedModel) -> RealArray:
        """Return a model's x."""
        return self._scaled([model.parts[name] for name in self.names])

    def model(self, x: RealArray) -> DividedModel:
        """Return the model of an x. Frozen values are exactly the start's. Collective."""
        values = self.values(x)
        for name, weights in zip(self.names, self.weights, strict=True):
            values[name] = np.where(weights > 0, values[name], self.start.parts[name])
        return self.start.replace(**values)

    def allowed(self, x: RealArray) -> RealArray:
        """Return x moved within the bounds, and then within any constraint."""
        x = np.clip(x, self.lower, self.upper)
        return self.constraint.project(x) if self.constraint else x

    def on_bounds(self, x: RealArray) -> dict[str, tuple[float, float]]:
        """Return the part of each parameter's free values on its lower bound and its upper. Collective."""
        total = self.slabs.total
        rises = self.slopes(np.ones_like(x)) > 0  # Q falls as its x rises.
        ends = (
            np.where(rises, x <= self.lower, x >= self.upper),
            np.where(rises, x >= self.upper, x <= self.lower),
        )
        shares = {}
        for row, name in enumerate(self.names):
            is_free = self.weights[row] > 0
            lower, upper = (total(end[row] & is_free) / (total(is_free) or 1) for end in ends)
            shares[name] = lower, upper
        return shares

    def sizes(self, x: RealArray) -> RealArray:
        """Return what a relative change of x is a part of: x itself, or 1 under a fixed scale."""
        rows = zip(self._variables, self.values(x).values(), strict=True)
        return self._scaled([variable.size(values) for variable, values in rows])

    def slopes(self, x: RealArray, order: int = 1) -> RealArray:
        """Return the first or second derivative of each parameter in its x."""
        rows = zip(self._variables, x, self._scales, strict=True)
        return np.array([variable.derivative(row, scale, order) for variable, row, scale in rows])


def least_ratio(model: DividedModel, settings: Modelling, given: float | None) -> float | None:
    """Return the least vp/vs that an inversion must keep, if it must keep any. One may be `given`."""
    if "vs" not in physics_of(settings).parameters:
        if given:
            raise InputError("-least_vp_vs is for -physics elastic")
        return None
    # A plan refuses a model without vs, and an unphysical one unless the user has it mended.
    if "vs" not in model.parts or (model.largest_ratio**2 >= 3 / 4 and not given):
        return None
    return given or LEAST_VP_VS


def may_change(name: str, values: Mapping[str, RealArray], is_elastic: bool) -> Array:
    """Return the nodes at which a parameter can be fitted. A fluid stays fluid, and isotropic."""
    if is_elastic and name in THOMSEN_PARAMETERS:
        return values["vs"] > 0
    return PARAMETERS[name].is_present(values[name])


def _update_weights(model: DividedModel, mask: Any, limits: Limits) -> RealArray:
    freeze_depth = limits.freeze_depth
    slabs = model.slabs
    weights = np.ones(model.parts["vp"].shape)
    if mask is not None:
        mask = (
            mask if isinstance(mask, Divided) else finite_array("the mask", np.asarray(mask) * 1.0)
        )
        if mask.shape != model.vp.shape:
            raise InputError(
                f"the mask has shape {mask.shape}; it must match vp's {model.vp.shape}"
            )
        weights = slabs.part(mask).copy()
        quality = "from 0 (frozen) to 1 (free)"
        with shared_failure(slabs.comm):
            require(
                "the mask", weights, (weights >= 0) & (weights <= 1), quality, slabs.box[0].start
            )
    weights *= model.is_ground
    if limits.freeze_water:
        weights *= ~water_of(model)
    if freeze_depth is not None:
        weights[..., model.grid.coordinates(-1) <= freeze_depth + 1e-6 * model.grid.spacing[-1]] = 0
    if not slabs.total(weights):
        raise InputError(
            "-mask and -freeze_depth freeze every node; a mask is 1 where the model may change"
        )
    return weights
