"""`invert(auto=True)`: the choices for data that are in hand."""

from collections.abc import Sequence

from parhelm.core.arrays import RealArray
from parhelm.core.data import Data
from parhelm.core.wavelets import Wavelet
from parhelm.inversion.auto.choices import Choices, changed_names
from parhelm.inversion.auto.choose import Chooser, bar_unsuitable
from parhelm.inversion.auto.gathers import sample_mask
from parhelm.inversion.auto.setting import Setting
from parhelm.inversion.methods.optimization import Optimization
from parhelm.inversion.misfits.fitting import Fitting
from parhelm.modelling.plan import Modelling
from parhelm.runtime.divided_model import DividedModel
from parhelm.runtime.progress import announce


def chosen_settings(
    model: DividedModel,
    data: Data,
    wavelet: Wavelet | None,
    groups: tuple[Modelling, Fitting, Optimization],
    fixed: Sequence[str],
) -> tuple[RealArray, Fitting, Optimization]:
    """Return the frequencies and the settings for some `data`, and log why. Collective.

    Settings that are not at their defaults stay, and so do those whose names are `fixed`.
    """
    data.survey.require_inside(model.grid)
    choices = Choices(groups, [*changed_names(groups), *fixed])
    bar_unsuitable(choices)
    setting = Setting.of(model, data.survey, groups[0])
    sample = data.select(traces=sample_mask(data.survey))
    frequencies = Chooser(choices, setting, sample, wavelet).choose()
    for choice in choices.made:
        announce(model.slabs.comm, f"auto: {choice}")
    return frequencies, choices[Fitting], choices[Optimization]
