"""Forward modelling in the frequency domain."""

import copy
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import Array, ComplexArray, IndexArray, finite_array
from parhelm.core.data import Data, frequencies_text, frequency_array
from parhelm.core.model import Image, Model
from parhelm.core.survey import Survey
from parhelm.core.wavelets import Impulse, Wavelet
from parhelm.discretization.settings import Discretization
from parhelm.io.atomic import PathLike, require_writable
from parhelm.io.checkpoint import Checkpoint
from parhelm.io.wavefields import WavefieldFile
from parhelm.modelling import born
from parhelm.modelling.plan import Modelling, Plan, Workload
from parhelm.modelling.simulation import Simulation
from parhelm.modelling.task import Block, Task
from parhelm.runtime.collective import communicator, on_root
from parhelm.runtime.divided_model import DividedModel
from parhelm.runtime.petsc import Comm
from parhelm.runtime.progress import Progress, announce
from parhelm.runtime.slabs import Divided

FieldObserver = Callable[[int, IndexArray, slice, ComplexArray], None]
"""Takes a frequency's index, some sources, a slab of x indices, and their fields on its nodes."""


def forward(
    model: Model,
    survey: Survey,
    frequencies: ArrayLike,
    *,
    wavelet: Wavelet | None = None,
    reflectivity: Image | ArrayLike | None = None,
    settings: Modelling | None = None,
    wavefields: PathLike | None = None,
    options: str = "",
    checkpoint: Checkpoint | None = None,
    comm: Comm | None = None,
) -> Data:
    """Return the pressure p of −ρ ∇·(∇p/ρ) − k² p = W δ(x − xs) for each trace and frequency.

    If the settings' physics is elastic, the values are the components that they name, by default
    those of the displacement.

    With a `reflectivity` r = δvp/vp, return instead the field that it scatters once (Born).
    `wavefields` names a file to hold the data and the fields at the model's nodes, with `options`
    recorded in it. Collective: every rank passes the same arguments and gets the same result.
    """
    comm = communicator(comm)
    frequencies = frequency_array(frequencies)
    spectrum = source_spectrum(wavelet, frequencies)
    workload = forward_workload(wavefields is not None, reflectivity is not None)
    plan = Plan(model, survey, frequencies, settings or Modelling(), comm, workload)
    changes, writer = scatterers(plan, reflectivity), None
    if wavefields is not None:
        on_root(comm, lambda: require_writable(wavefields))
        counts = len(frequencies), len(survey.sources)
        writer = WavefieldFile(wavefields, counts, model.grid, options, comm, plan.field_shape)
    with writer or nullcontext():
        values = respond(plan, spectrum, checkpoint, writer.write if writer else None, changes)
        field = "scattered" if changes else "total"
        data = Data(survey, frequencies, values, wavelet=spectrum, field=field, **recorded(plan))
        if plan.physics.records_motion:
            data.source_type = plan.settings.source_type
        if writer:
            writer.finish(data)
    return data


def recorded(plan: Plan) -> dict[str, Any]:
    """Return the `components` and the `receiver_type` with which to label a plan's traces."""
    physics, ndim = plan.physics, plan.survey.ndim
    if not physics.records_motion:
        return {}
    return {"components": physics.recorded(ndim), "receiver_type": physics.recorded_motion(ndim)}


def forward_workload(keeps_fields: bool, scatters: bool = False) -> Workload:
    """Return what forward modelling asks of a plan."""
    fields = born.FIELDS if scatters else int(keeps_fields)
    return Workload(traces_only=not keeps_fields, solves=1 + scatters, fields=fields)


def scatterers(plan: Plan, reflectivity: Image | ArrayLike | None) -> dict[str, Array]:
    """Return the change of the model that a reflectivity stands for, if there is one."""
    if reflectivity is None:
        return {}
    return {"vp": plan.model.parts["vp"] * born.reflectivity_part(plan.model, reflectivity)}


def source_spectrum(wavelet: Wavelet | None, frequencies: Array) -> ComplexArray:
    """Return W at `frequencies`; an impulse's if there is no wavelet."""
    return finite_array("the wavelet", (wavelet or Impulse()).spectrum(frequencies), np.complex128)


def with_wavelet(data: Data, wavelet: Wavelet | None) -> Data:
    """Return the data with the spectrum that models them: the `wavelet`'s, their own, or an impulse's."""
    data = copy.copy(data)
    if wavelet is not None or data.wavelet is None:
        data.wavelet = source_spectrum(wavelet, data.complex_frequencies)
    return data


def problem_inputs(model: DividedModel, survey: Survey, settings: Modelling) -> dict[str, object]:
    """Return what decides modelled data, for a checkpoint. The split and the solver do not."""
    return {
        "the model": [repr(model.grid), *model.parameters, *model.parameters.values()],
        "the survey": [survey.sources, survey.receivers, survey.traces],
    } | {f"-{entry.name}": getattr(settings, entry.name) for entry in fields(Discretization)}


def respond(
    plan: Plan,
    spectrum: ComplexArray,
    checkpoint: Checkpoint | None,
    observer: FieldObserver | None,
    changes: dict[str, Array],
) -> ComplexArray:
    """Return a plan's data (frequencies, traces), taking up and saving finished frequencies.

    Fields are not saved, so with an `observer` every frequency is solved again. Collective.
    """
    shape = len(plan.frequencies), len(plan.survey.traces) * plan.channels
    values: ComplexArray = np.zeros(shape, complex)
    todo: IndexArray = np.arange(len(values))
    if checkpoint is not None:
        inputs = problem_inputs(plan.model, plan.survey, plan.settings)
        meshes = [repr(mesh.grid.shape) for mesh in plan.meshes]
        inputs["the reflectivity"] = [Divided(c, plan.model.slabs) for c in changes.values()]
        checkpoint.claim(
            inputs | {"command": "forward", "-frequencies": [plan.frequencies, *meshes]}
        )
        values, done = on_root(plan.comm, lambda: _saved(checkpoint, values))
        todo = todo if observer else np.flatnonzero(~done)
        if checkpoint.resume:
            left = frequencies_text(plan.frequencies[todo].real) if len(todo) else "none"
            kept = f"{len(values) - len(todo)} of {len(values)} frequencies"
            announce(plan.comm, f"resuming with {kept} done; left to do: {left}")

    def on_fields(task: Task, block: Block, fields: ComplexArray) -> None:
        index = todo[task.index]
        for source, field in zip(block.sources[:, None], fields[:, None], strict=True):
            slab, on_model = task.operator.on_model(field)
            observer(index, source, slab, spectrum[index] * on_model)  # type: ignore[misc]

    def on_task(task: Task, traces: IndexArray, result: ComplexArray) -> None:
        if checkpoint is not None and len(values) > 1 and observer is None:
            entry = {"frequency": todo[task.index], "traces": traces, "values": result}
            checkpoint.save(f"{todo[task.index]}-{task.sources[0]}-{task.sources[-1]}", entry)

    if len(todo):
        plan = plan if len(todo) == len(values) else plan.only(todo)
        plan.announce()
        with Simulation(plan) as simulation, Progress(plan.comm, "modelling") as progress:
            values[todo] = simulation.responses(
                plan.model, progress, on_fields if observer else None, on_task, changes
            )
            progress.update(1.0)
    values *= spectrum[:, None]
    return values.reshape(len(values), -1, plan.channels) if plan.channels > 1 else values


def _saved(checkpoint: Checkpoint, values: ComplexArray) -> tuple[ComplexArray, Array]:
    """Fill `values` from a checkpoint, and return them with which frequencies are complete."""
    filled = np.zeros(values.shape, bool)
    for name in checkpoint.names():
        entry = checkpoint.load(name)
        values[entry["frequency"], entry["traces"]] = entry["values"]
        filled[entry["frequency"], entry["traces"]] = True
    return values, np.asarray(filled.all(axis=1))
