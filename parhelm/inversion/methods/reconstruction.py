"""Wavefield reconstruction inversion with the augmented Lagrangian, in the space of the data.

With S = R A⁻¹, the field that best fits both the data and the wave equation has the extra source
Sᴴ (S Sᴴ + μ)⁻¹ (d − S b). The multiplier acts only through S, so it is kept as a sum of residuals.
That needs A's own factor alone, and no field outlives an iteration.
"""

import numpy as np
from scipy import linalg

from parhelm.core.arrays import ComplexArray, RealArray
from parhelm.core.errors import RunError
from parhelm.inversion.misfits.calibration import Factors
from parhelm.inversion.misfits.waveform import WaveformMisfit
from parhelm.modelling.simulation import Simulation
from parhelm.modelling.task import Task
from parhelm.runtime.collective import sum_in_place
from parhelm.runtime.divided_model import DividedModel

MEMORY = 0.85
"""The part of the multiplier that outlives an iteration. A smoothed update cannot take up all of it, and
with none forgotten the model overshoots."""


def _greens(task: Task) -> tuple[ComplexArray, ComplexArray]:
    """Return S, and the Gram matrix S Sᴴ."""
    sampling = task.operator.receivers(task.plan.survey.receivers)
    rows = np.empty(sampling.shape, complex)
    for start in range(0, len(rows), size := task.block_size):
        rows[start : start + size] = task.solver.solve(sampling[start : start + size]).values
    upper = sum_in_place(
        task.operator.domain.comm, np.ascontiguousarray(linalg.blas.zherk(1, rows.T, trans=2))
    )
    return rows, upper.conj() + np.triu(upper, 1).T


def reconstruct(
    simulation: Simulation,
    misfit: WaveformMisfit,
    model: DividedModel,
    multiplier: ComplexArray,
    penalty: float,
) -> tuple[RealArray, ComplexArray, list[Factors]]:
    """Return the gradient in vp of ½ Σ ‖A u − b + ε‖² and its diagonal Hessian, for reconstructed
    fields u; then the residuals d − S b, and the wavelets. Collective."""
    factors, sums = misfit.factors(model), simulation.zeros(2)
    residuals = np.zeros(simulation.data_shape, complex)

    def add(task: Task) -> None:
        correlation, (rows, gram) = task.correlation(illuminate=True), _greens(task)
        wavelet, observed = factors[task.index].wavelets[0], misfit.targets[task.index].values
        for block in task.blocks():
            missing = observed[block.traces] - wavelet * block.sample(block.incident())
            residuals[task.index, block.traces] = missing * task.leads
            sides = np.c_[missing, multiplier[task.index, block.traces] + missing]
            amplitudes = np.zeros((2, len(block.sources), len(rows)), complex)
            for row in range(len(block.sources)):
                receivers = task.plan.survey.traces[block.traces[own := block.rows == row], 1]
                system = gram[np.ix_(receivers, receivers)]
                system += penalty * (system.diagonal().real.mean() or 1) * np.identity(len(system))
                np.add.at(
                    amplitudes[:, row].T,
                    receivers,
                    linalg.solve(system, sides[own], assume_a="pos"),
                )
            extra, pulled = amplitudes.conj() @ rows
            correlation.add(
                block.solve(wavelet * block.injection.toarray() + extra.conj()).values, pulled
            )
        sums[:] += correlation.gradient()[0], correlation.illumination()

    simulation.sweep(model, add)
    if not np.isfinite(model.slabs.total(sums := simulation.collect(sums))):
        raise RunError("the reconstructed fields are not finite; check the data's scale")
    return sums, sum_in_place(model.slabs.comm, residuals), factors
