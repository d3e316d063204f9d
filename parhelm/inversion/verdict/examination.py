"""Examining the result of a waveform inversion, one frequency at a time."""

import dataclasses
import logging

import numpy as np

from parhelm.core.arrays import RealArray
from parhelm.core.errors import InputError, RunError
from parhelm.core.results import Inversion, Resolution, Verdict
from parhelm.inversion.misfits.fitting import Observed, plan_for_result
from parhelm.inversion.unknowns import Unknowns
from parhelm.inversion.verdict import resolution
from parhelm.inversion.verdict.phases import PhaseFit, phase_fit
from parhelm.inversion.verdict.rules import verdict_of
from parhelm.modelling.plan import Modelling, Workload
from parhelm.modelling.simulation import Simulation
from parhelm.runtime.divided_model import DividedModel
from parhelm.runtime.progress import announce, remark

MOST_FREQUENCIES = 4
"""So many are examined, spread from the lowest to the highest."""


class Examination:
    """Examines the `unknowns` x by `observed` data, which hold any withheld shots. Collective."""

    def __init__(
        self, observed: Observed, unknowns: Unknowns, x: RealArray, settings: Modelling
    ) -> None:
        every = np.unique(observed.data.frequencies)
        places = np.linspace(0, len(every) - 1, MOST_FREQUENCIES).round().astype(int)
        self._frequencies = every[np.unique(places)]
        self._parts = [observed.select([frequency]) for frequency in self._frequencies]
        self._unknowns = unknowns
        self._x = x
        self._model = unknowns.model(x)
        self._settings = dataclasses.replace(settings, accuracy=None)
        self._comm = unknowns.slabs.comm

    def completed(self, result: Inversion, *, was_wary: bool, resolves: bool) -> Inversion:
        """Return a `result` with its verdict, which is logged, and if it `resolves` its resolution.

        A result is never lost for want of either.
        """
        announce(self._comm, "examining the result" + ", and its resolution" * resolves)
        try:
            if resolves:
                result = dataclasses.replace(result, resolution=self._resolution())
        except (InputError, RunError) as error:
            self._warn("the resolution", error)
        try:
            verdict = self._verdict(was_wary)
        except (InputError, RunError) as error:
            self._warn("a verdict", error)
            return result
        for finding in verdict.findings:
            announce(self._comm, f"verdict: {finding}")
        remark(
            self._comm, f"verdict: {verdict}", logging.INFO if verdict.passed else logging.WARNING
        )
        return dataclasses.replace(result, verdict=verdict)

    def _warn(self, subject: str, error: Exception) -> None:
        announce(self._comm, f"the result goes without {subject}: {error}", logging.WARNING)

    def _simulation(
        self, model: DividedModel, observed: Observed, workload: Workload | None = None
    ) -> Simulation:
        start = self._unknowns.start
        return Simulation(plan_for_result(model, start, observed, self._settings, workload))

    def _fits(self, model: DividedModel) -> list[PhaseFit]:
        fits = []
        for observed in self._parts:
            with self._simulation(model, observed) as simulation:
                fits.append(phase_fit(simulation, observed, model))
        return fits

    def _verdict(self, was_wary: bool) -> Verdict:
        fits = self._fits(self._unknowns.start), self._fits(self._model)
        return verdict_of(
            self._frequencies,
            *fits,
            self._unknowns.on_bounds(self._x),
            counts_weak_traces=self._parts[0].fitting.counts_weak_traces,
            was_wary=was_wary,
        )

    def _resolution(self) -> Resolution:
        unknowns = self._unknowns
        spacing = resolution.spike_spacing(unknowns, self._frequencies[-1])
        total = np.zeros(self._x.shape[1:])
        for observed in self._parts:
            may_swap = observed.fitting.estimate_source != "each"
            workload = dataclasses.replace(resolution.WORKLOAD, traces_only=may_swap)
            with self._simulation(self._model, observed, workload) as simulation:
                total += resolution.spike_response(simulation, observed, unknowns, self._x, spacing)
        return resolution.as_result(unknowns, total / len(self._parts), spacing)
