"""Where a result can be believed: the Hessian's product with a lattice of spikes.

If the true model had these spikes too, the next update would be that product. A spike that the data
resolve comes back sharp and strong. One that they do not comes back smeared, or not at all (Fichtner and
van Leeuwen, "Resolution analysis by random probing", 2015).
"""

import numpy as np

from parhelm.core.arrays import RealArray
from parhelm.core.results import Resolution, spike_signs
from parhelm.inversion.misfits.fitting import Observed
from parhelm.inversion.misfits.waveform import WaveformMisfit
from parhelm.inversion.unknowns import Unknowns
from parhelm.modelling.simulation import Simulation
from parhelm.modelling.workload import DataBytes, Workload

WORKLOAD = Workload(solves=4, fields=5, data=DataBytes(own=170, share=700), traces_only=True)
DIM = 0.5
"""The weakness of ground with less than this part of the mean illumination is not made up for."""
APART = 2.5
"""The spikes lie this many wavelengths of the highest frequency apart, if the model has room."""
FEWEST, MOST = 4, 20
"""The spikes along an axis."""


def spike_spacing(unknowns: Unknowns, frequency: float) -> tuple[int, ...]:
    """Return the nodes between the spikes along each axis, for data up to a `frequency`. Collective."""
    start = unknowns.start
    speed = start.ground_mean(start.parts["vs" if unknowns.names[0] == "vs" else "vp"])
    shape = np.array(start.grid.shape)
    nodes = APART * speed / frequency / np.array(start.grid.spacing)
    return tuple(np.ceil(np.clip(nodes, shape / MOST, shape / FEWEST)).astype(int).tolist())


def spike_response(
    simulation: Simulation,
    observed: Observed,
    unknowns: Unknowns,
    x: RealArray,
    spacing: tuple[int, ...],
) -> RealArray:
    """Return this rank's part of Gauss-Newton's Hessian at `x`, times spikes in the first unknown.

    Both count as relative changes, and the misfit as a part of the data's size. Spikes near the survey
    would drown the others, so both are also divided by the illumination, as an update is. Collective.
    """
    misfit = WaveformMisfit(simulation, observed, unknowns.names[:1])
    found = misfit.evaluate(unknowns.model(x), illuminate=True)
    is_free = unknowns.weights[0] > 0
    total = unknowns.slabs.total
    assert found.illumination is not None
    light = found.illumination * unknowns.model(x).parts["vp"] ** 2
    light /= total(light[is_free]) / total(is_free) or 1
    sizes = (unknowns.sizes(x) * unknowns.slopes(x))[:1] * is_free / (1 + light / DIM)
    spikes = spike_signs(unknowns.slabs.box, spacing)
    product = misfit.hessian(found, sizes * spikes, exact=False)
    return (sizes * product)[0] / (misfit.data_size() or 1)


def as_result(unknowns: Unknowns, response: RealArray, spacing: tuple[int, ...]) -> Resolution:
    """Return the sum of some `spike_response`s, whole if the start was. Collective."""
    return Resolution(unknowns.names[0], unknowns.start.result(response), spacing)
