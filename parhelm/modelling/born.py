"""Linearized modelling, and its exact adjoint.

A field solves A u = b. To first order, the change δvp = r vp of the model changes it by the δu that solves

    A δu = −δA u.

This is the Born approximation: the reflectivity r scatters the incident field once. The operator B takes
r to δu at the receivers, times the wavelet's spectrum. Its adjoint, which is migration, sends the
conjugate data back from the receivers and correlates that field with u through ∂A/∂vp.
"""

from typing import Any

import numpy as np

from parhelm.core.arrays import ComplexArray, RealArray, finite_array
from parhelm.core.errors import InputError
from parhelm.core.grid import shape_text
from parhelm.core.model import Image
from parhelm.linalg.linear_map import from_parts, own_part
from parhelm.modelling.own_traces import Own
from parhelm.modelling.simulation import Simulation
from parhelm.modelling.task import Task
from parhelm.runtime.divided_model import DividedModel
from parhelm.runtime.petsc import log_stage
from parhelm.runtime.progress import Progress
from parhelm.runtime.slabs import Divided

FIELDS = 4
"""The whole fields that Born modelling holds for each source of a block."""
LARGEST = 10.0


def reflectivity_part(model: DividedModel, reflectivity: Any) -> RealArray:
    """Return this rank's part of r = δvp/vp, from an Image or an array. Collective."""
    grid = model.grid
    values = reflectivity
    if isinstance(reflectivity, Image):
        other = reflectivity.grid
        values = reflectivity.values
        if not grid.matches(other):
            raise InputError(
                f"the reflectivity's grid ({other}, from {other.origin}) is not the model's ({grid}, "
                f"from {grid.origin}); make it on the model's nodes"
            )
    values = values if isinstance(values, Divided) else finite_array("the reflectivity", values)
    if values.shape != grid.shape:
        shapes = shape_text(values.shape), shape_text(grid.shape)
        raise InputError(f"the reflectivity is {shapes[0]}, but must match the model's {shapes[1]}")
    part = model.slabs.part(values)
    if model.slabs.total(part > LARGEST) == grid.size:
        raise InputError("the reflectivity looks like a velocity; give r = δvp/vp")
    return part


class Born:
    """The linear map from r to the data of a wavelet `spectrum`, scattered once in a `model`."""

    def __init__(self, simulation: Simulation, model: DividedModel, spectrum: ComplexArray) -> None:
        self._simulation = simulation
        self._model = model
        self._spectrum = spectrum
        self.comm = simulation.plan.comm

    def scattered(self, r: RealArray) -> Own:
        """Return this rank's traces of its part of a reflectivity."""
        changes = {"vp": r * self._model.parts["vp"]}
        values = self._simulation.own_responses(self._model, changes=changes)
        for index, row in values.items():
            row *= self._spectrum[index]
        return values

    def forward(self, r: RealArray) -> RealArray:
        return self.vector(self.scattered(r))

    def vector(self, values: Own) -> RealArray:
        """Return this rank's part of a vector of data. The ranks of a group divide its values."""
        joined = np.concatenate([np.zeros(0, complex), *values.values()])
        return own_part(self._simulation.group_comm, joined)

    def adjoint(self, part: RealArray) -> RealArray:
        own = self._simulation.own
        ends = np.cumsum([0, *map(own.size, own.traces)])
        joined = from_parts(self._simulation.group_comm, part, (ends[-1],), complex)
        return self.migrate(dict(zip(own.traces, np.split(joined, ends[1:]), strict=False)))[0]

    def migrate(
        self, values: Own, *, illuminate: bool = False, progress: Progress | None = None
    ) -> RealArray:
        """Return the adjoint of the ranks' own `values`, and after it any illumination by the sources."""
        sums = self._simulation.zeros(1 + illuminate)

        def correlate(task: Task) -> None:
            wavelet = self._spectrum[task.index]
            correlation = task.correlation(illuminate=illuminate)
            with task.until_stopped():
                for block in task.blocks():
                    adjoint = block.backward(-wavelet * values[task.index][block.places].conj())
                    incident = block.incident()
                    with log_stage("Correlate"):
                        incident.correlate(adjoint, correlation)
            sums[0] += correlation.gradient()[0]
            if illuminate:
                sums[1] += abs(wavelet) ** 2 * correlation.illumination()

        sums = self._simulation.summed(self._model, correlate, sums, progress)
        vp = self._model.parts["vp"]
        return np.array([total * vp ** (power + 1) for power, total in enumerate(sums)])
