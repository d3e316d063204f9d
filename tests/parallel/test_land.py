"""Spectral elements and the fitting of land data on all ranks together, against one rank alone."""

import numpy as np
import pytest
from cases import error, rough_model, scattered_survey
from mpi4py import MPI

import parhelm
from parhelm import Fitting, Modelling, Optimization

pytestmark = [pytest.mark.mpi(min_size=2), pytest.mark.timeout(300)]
SPLITS = {
    "sources": {"source_groups": MPI.COMM_WORLD.size},
    "domain": {"frequency_groups": 1, "source_groups": 1},
}
SPECTRAL = {
    "physics": "elastic",
    "stencil": "spectral",
    "free_surface": True,
    "points_per_wavelength": 6,
    "boundary_cells": 8,
}


@pytest.mark.parametrize("split", SPLITS.values(), ids=SPLITS)
@pytest.mark.parametrize("optimizer", ["lbfgs", "newton"])
def test_an_inversion(split, optimizer):
    start, true = (rough_model((31, 11), seed, vs=1200, rho=2000, q=30) for seed in (0, 1))
    chosen = SPECTRAL | {"components": ("z", "x"), "receiver_type": "velocity"}
    survey = scattered_survey(start, 6, 8)
    data = parhelm.forward(true, survey, [10, 18], settings=Modelling(**chosen), comm=MPI.COMM_SELF)
    is_newton = optimizer == "newton"
    fitting = Fitting(
        parameters=("vs", "vp"),
        misfit="normalized",
        estimate_source="each",
        estimate_coupling=None if is_newton else "complex",
        withhold=3,
    )
    optimization = Optimization(
        optimizer=optimizer,
        iterations=1,
        widening_stages=1,
        flat_stages=int(not is_newton),
        gradient_smoothing=0.1,
        local_smoothing=True,
        least_vp_vs=1.5,
    )
    many, one = (
        parhelm.invert(
            start,
            data,
            settings=Modelling(**chosen, **own),
            fitting=fitting,
            optimization=optimization,
            comm=comm,
        )
        for own, comm in ((split, MPI.COMM_WORLD), ({}, MPI.COMM_SELF))
    )
    assert error(many.model.vs - start.vs, one.model.vs - start.vs) < 1e-6
    assert error(many.modelled.values, one.modelled.values) < 1e-6
    assert one.history["misfit"][-1] < one.history["misfit"][0]


def test_a_gradient_in_3d_on_a_divided_mesh():
    model = rough_model((5, 5, 3), vs=1200, rho=2000)
    survey, chosen = scattered_survey(model, 1, 4), SPECTRAL | {"boundary_cells": 2}
    data = parhelm.Data(survey, [9], np.zeros((1, len(survey.traces), 3)))
    many, one = (
        parhelm.gradient(model, data, settings=Modelling(**chosen, **own), comm=comm)
        for own, comm in ((SPLITS["domain"], MPI.COMM_WORLD), ({}, MPI.COMM_SELF))
    )
    assert error(many.vp, one.vp) < 1e-8
