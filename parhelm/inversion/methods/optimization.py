"""The settings of waveform inversion that say how the model is updated."""

from dataclasses import dataclass

from parhelm.inversion.methods.bands import Banding
from parhelm.inversion.penalties import Regularization
from parhelm.inversion.speed_ratio import LEAST_VP_VS
from parhelm.inversion.unknowns import Limits
from parhelm.inversion.update_filter import Smoothing
from parhelm.runtime.divided_model import DividedModel
from parhelm.runtime.options import MOST_ITERATIONS, option


@dataclass(frozen=True, kw_only=True)
class Optimization(Banding, Smoothing, Regularization, Limits):
    """How the model is updated."""

    iterations: int = option(20, "most iterations in a stage", at_least=0, at_most=MOST_ITERATIONS)
    tolerance: float = option(
        1e-6, "end a stage when the misfit has fallen to this part of its first value", at_least=0
    )
    patience: int = option(
        0,
        "end a stage when this many iterations have not fitted the withheld shots better, or "
        "without -withhold the used ones",
        at_least=0,
        at_most=MOST_ITERATIONS,
    )
    optimizer: str = option(
        "lbfgs",
        "wri is wavefield reconstruction",
        choices=("lbfgs", "cg", "gauss_newton", "newton", "wri"),
    )
    scaling: str = option(
        "pseudo_hessian",
        "pseudo_hessian evens out the updates with depth; relative keeps them in step with the values",
        choices=("pseudo_hessian", "relative", "none"),
    )
    water_level: float = option(0.1, "added to the pseudo-Hessian, as a part of its mean", above=0)
    parameter_weights: tuple[float, ...] | None = option(
        None, "how readily each of -parameters changes (default: 1)", above=0
    )
    least_vp_vs: float | None = option(
        None, f"in an elastic model (default {LEAST_VP_VS:g})", at_least=LEAST_VP_VS
    )
    lbfgs_pairs: int = option(10, "iterations that L-BFGS remembers", at_least=1, at_most=10_000)
    wri_penalty: float = option(0.1, "weight of the wave equation against the data", above=0)
    encoded_sources: int | None = option(
        None,
        "fit this many random sums of a fixed spread's sources, new at each iteration",
        at_least=1,
        at_most=10_000,
    )
    seed: int = option(0, "of the sources' codes", at_least=0)
    resolution: bool = option(False, "end by finding how well the data resolve a lattice of spikes")

    def held_bytes(self, model: DividedModel, parameters: int) -> float:
        """Return what the optimiser holds on each rank, to fit some `parameters` of a model."""
        vectors = (4 * self.lbfgs_pairs + 10) * parameters
        return 8 * vectors * model.grid.size / model.slabs.comm.size

    @property
    def is_penalised(self) -> bool:
        return bool(self.tikhonov or self.total_variation or self.prior_weight)
