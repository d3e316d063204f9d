"""What the model and the survey say of the waves that an inversion must fit."""

from dataclasses import dataclass

import numpy as np

from parhelm.core.survey import Survey
from parhelm.inversion.water import water_of
from parhelm.modelling.plan import Modelling
from parhelm.runtime.divided_model import DividedModel

SHALLOW = 0.05
"""Points within this part of the longest offset of the ground excite and record surface waves."""


@dataclass(frozen=True)
class Setting:
    """A `survey` in a start `model`.

    Attributes
    ----------
    is_elastic
        Whether shear waves are modelled.
    has_surface_waves
        Whether those outweigh all other waves, as they do between points on solid ground.
    water
        The part of the model that is water.
    slowest
        The speed in m/s of the slowest wave that is modelled.
    slowest_arrival
        That of the slowest strong arrival.
    """

    model: DividedModel
    survey: Survey
    is_elastic: bool
    has_surface_waves: bool
    water: float
    slowest: float
    slowest_arrival: float

    @classmethod
    def of(cls, model: DividedModel, survey: Survey, settings: Modelling) -> "Setting":
        """Look at a `model` and a `survey` in its frame. Collective."""
        is_elastic = settings.physics == "elastic"
        is_water = water_of(model)
        columns = np.prod(model.grid.shape[:-1])
        is_land = model.slabs.total(is_water.any(axis=-1)) < columns / 2
        depths = [
            np.median(points[:, -1] - model.grid.ground_level(points))
            for points in (survey.sources, survey.receivers)
        ]
        is_shallow = max(depths) < SHALLOW * survey.offset_range()[1]
        has_surface_waves = bool(is_elastic and settings.free_surface and is_land and is_shallow)
        return cls(
            model,
            survey,
            is_elastic,
            has_surface_waves,
            water=model.slabs.total(is_water) / model.grid.size,
            slowest=model.slowest(with_shear=is_elastic),
            slowest_arrival=model.slowest(with_shear=has_surface_waves),
        )

    @property
    def ndim(self) -> int:
        return self.model.grid.ndim

    @property
    def shots(self) -> int:
        """How many sources have traces."""
        return int(np.count_nonzero(self.survey.pairs.folds[0]))
