"""How well a model predicts the shots that were fitted, and those that were withheld.

Field data have no true model to compare with, but shots that the inversion never saw can judge it.
A withheld shot borrows the receivers' coupling and any shared wavelet from the used ones. If each
shot has its own wavelet, it gets the best one, which is one complex number a frequency.
"""

import copy
import dataclasses
from dataclasses import dataclass

import numpy as np

from parhelm.core.agreement import phase_agreement
from parhelm.core.arrays import Array, ComplexArray
from parhelm.core.data import Data
from parhelm.core.errors import counted
from parhelm.core.results import Inversion
from parhelm.inversion.misfits.calibration import Factors, best_factors
from parhelm.inversion.misfits.fitting import Observed, plan_for_result
from parhelm.modelling.plan import Modelling, Workload
from parhelm.modelling.simulation import Simulation
from parhelm.runtime.divided_model import DividedModel
from parhelm.runtime.progress import announce


@dataclass(frozen=True)
class Judgement:
    """The `fit`'s columns by frequency, the `modelled` values, and the `coupling` within them."""

    fit: dict[str, Array]
    modelled: ComplexArray
    coupling: ComplexArray

    def __str__(self) -> str:
        means = [
            f"{np.mean(self.fit[f'{part}_agreement']):.3f} on the {part} shots"
            for part in ("used", "withheld")
            if f"{part}_agreement" in self.fit
        ]
        return f"phase agreement {' and '.join(means)}"


class Judge:
    """Judges models by `observed` traces, which include those of any withheld shots.

    Scattered data are compared with a model's field less that of the `start`. Collective.
    """

    def __init__(self, observed: Observed, start: DividedModel, settings: Modelling) -> None:
        self.observed = observed
        self.withheld = np.zeros(0, int) if observed.withheld is None else observed.withheld
        self._start = start
        self._settings = settings
        self._comm = start.slabs.comm

    def _responses(self, model: DividedModel, observed: Observed) -> ComplexArray:
        plan = plan_for_result(
            model, self._start, observed, self._settings, Workload(traces_only=True)
        )
        with Simulation(plan) as simulation:
            return simulation.responses(model)

    def __call__(self, model: DividedModel, frequencies: Array | None = None) -> Judgement:
        """Return how a model fits at some frequencies, by default all, on meshes chosen for it."""
        observed = self.observed if frequencies is None else self.observed.select(frequencies)
        responses = self._responses(model, observed)
        if observed.data.field == "scattered":
            responses -= self._responses(self._start, observed)
        shots = observed.data.survey.traces[:, 0].repeat(observed.channels)
        is_withheld = np.isin(shots, self.withheld)
        modelled = np.empty_like(responses)
        couplings = []
        rows = []
        for index, found in enumerate(responses):
            factors = _factors(observed, index, found, is_withheld)
            modelled[index] = observed.calibration().of_traces(factors) * found
            couplings.append(factors.coupling)
            target = observed.target(index)
            row = {"frequency": observed.data.frequencies[index]}
            for part, chosen in ("used", ~is_withheld), ("withheld", is_withheld):
                if chosen.any():
                    weights = chosen * target.weights
                    live = np.where(weights > 0, target.values, 0)
                    by_shot = phase_agreement(live, modelled[index], shots)
                    row[f"{part}_agreement"] = np.nanmean(by_shot) if live.any() else 0.0
                    left = np.linalg.norm(weights * (modelled[index] - live))
                    row[f"{part}_residual"] = left / (np.linalg.norm(weights * live) or 1)
            rows.append(row)
        fit = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        shape = observed.data.values.shape
        coupling = np.reshape(couplings, (shape[0], -1, *shape[2:]))
        return Judgement(fit, modelled.reshape(shape), coupling)

    def completed(self, result: Inversion, recovered: DividedModel) -> Inversion:
        """Return a `result` with the fit of its `recovered` model and of the start, and log them."""
        found = self(recovered)
        before = {f"start_{name}": column for name, column in self(self._start).fit.items()}
        fit = found.fit | {name: before[name] for name in before if name.endswith("agreement")}
        for line in _table(fit, len(self.withheld)):
            announce(self._comm, line)
        modelled: Data = copy.copy(self.observed.data)
        modelled.values = found.modelled
        modelled.wavelet = None
        return dataclasses.replace(
            result,
            withheld=self.withheld,
            fit=fit,
            observed=self.observed.data,
            modelled=modelled,
            coupling=found.coupling if self.observed.fitting.estimate_coupling else None,
        )


def _factors(
    observed: Observed, index: int, responses: ComplexArray, is_withheld: Array
) -> Factors:
    """Return the factors that fit the used shots, with the withheld shots' own wavelets if any."""
    calibration = observed.calibration()
    used = np.flatnonzero(~is_withheld[:: observed.channels])
    fitted = observed.of_traces(used)
    factors = fitted.calibration().fit(
        fitted.target(index), responses[~is_withheld], observed.given_factors(index)
    )
    if observed.fitting.estimate_source == "each" and is_withheld.any():
        kept = np.flatnonzero(is_withheld)
        shots = calibration.shots[is_withheld]
        coupled = factors.coupling[calibration.receivers[kept]] * responses[kept]
        factors.wavelets[shots] = best_factors(observed.target(index)[kept], coupled, shots)[shots]
    return factors


def _table(fit: dict[str, Array], withheld: int) -> list[str]:
    """Return the lines that give the fit by frequency, and its means."""
    parts = ("used", "withheld") if withheld else ("used",)
    lines = [
        f"the fit, with {counted(withheld, 'shot')} withheld: phase agreement (the start's), residual",
        f"{'Hz':>8}" + "".join(f"{part + ' shots':>26}" for part in parts),
    ]
    columns = {name: np.r_[column, column.mean()] for name, column in fit.items()}
    for row, label in enumerate([*(f"{frequency:.4g}" for frequency in fit["frequency"]), "mean"]):
        cells = [
            f"{columns[f'{part}_agreement'][row]:.3f} ({columns[f'start_{part}_agreement'][row]:.3f})"
            f"{columns[f'{part}_residual'][row]:7.1%}"
            for part in parts
        ]
        lines.append(f"{label:>8}" + "".join(f"{cell:>26}" for cell in cells))
    return lines
