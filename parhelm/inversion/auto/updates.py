"""Choosing what an inversion changes, in which stages, and how it steers its updates.

Surface waves and body waves want different things. The first are strong, slow and shallow, and skip
cycles within a few wavelengths of the source. The second light the model unevenly, and leave its
depths and its ends to be filled in.
"""

import numpy as np

from parhelm.core.arrays import RealArray
from parhelm.core.parameters import PARAMETERS
from parhelm.inversion.auto.choices import Choices
from parhelm.inversion.auto.setting import Setting

STAGES = "stage_size", "stage_overlap", "widening_stages", "near_offsets_first", "flat_stages"
STAGE_SPAN = 1.45
"""The ratio of a stage's highest frequency to its lowest."""
SOIL = 400.0
"""Ground whose least vs is under this, in m/s, is taken for soil."""
SOIL_VALUES = {"rho": 1800, "q": 15}
SOIL_BOUNDS = {"rho": (1200, 2700), "q": (4, 200)}
BODY_WEIGHTS = {"vp": 1.6, "vs": 1.0, "rho": 0.3}
SURFACE_WEIGHTS = {"vs": 1.0, "vp": 1.2, "rho": 0.7, "q": 1.5}


def soil_defaults(setting: Setting) -> dict[str, float]:
    """Return usual values for what a start lacks, if surface waves are to be fitted in soil."""
    if not (setting.has_surface_waves and setting.slowest < SOIL):
        return {}
    return {name: value for name, value in SOIL_VALUES.items() if name not in setting.model.parts}


def choose_unknowns(choices: Choices, setting: Setting) -> None:
    """Choose the parameters, how they go together, and the nodes that stay."""
    model = setting.model
    if setting.water and choices.is_open("freeze_depth", "mask"):
        choices.offer(f"water fills the top {setting.water:.0%} of the start", freeze_water=True)
    weights = SURFACE_WEIGHTS if setting.has_surface_waves else BODY_WEIGHTS
    names = [name for name in weights if name in model.parts] if setting.is_elastic else ["vp"]
    bounded = [name for name in PARAMETERS if choices.value(f"{name}_bounds")]
    names += [name for name in bounded if name in model.parts and name not in names]
    if names != ["vp"]:
        choices.offer("these shape the waves, or have bounds", parameters=names)
    names = choices.value("parameters")
    if setting.is_elastic and len(names) > 1:
        choices.offer(
            "the data say more of some than of others, and rocks' parameters rise and fall together",
            parameter_weights=[weights.get(name, 1) for name in names],
            parameter_correlation=0.6,
        )
    if setting.has_surface_waves and setting.slowest < SOIL:
        limits = {
            f"{name}_bounds": (low, high)
            for name, (low, high) in SOIL_BOUNDS.items()
            if name in names and low <= model.limits[name][0] and model.limits[name][1] <= high
        }
        limits |= {"least_vp_vs": 1.5} if model.largest_ratio < 1 / 1.5 else {}  # type: ignore[dict-item]
        choices.offer("soils lie within these", **limits)


def choose_updates(choices: Choices, setting: Setting, frequencies: RealArray) -> None:
    """Choose the stages for some `frequencies`, the smoothing, the penalty and the iterations."""
    if setting.has_surface_waves:
        _for_surface_waves(choices, setting)
    else:
        _for_body_waves(choices, setting, frequencies)
    if choices.value("optimizer") == "lbfgs" and setting.ndim == 2:
        choices.offer("a 2D model leaves room for a long memory", lbfgs_pairs=20)


def _for_surface_waves(choices: Choices, setting: Setting) -> None:
    if choices.is_open(*STAGES):
        choices.offer(
            "surface waves skip cycles soon, so flat layers and near offsets come first",
            widening_stages=7,
            near_offsets_first=True,
            flat_stages=3,
        )
    choices.offer(
        "their wavelength, and so the detail that they show, grows with depth",
        scaling="relative",
        gradient_smoothing=(0.25,) * (setting.ndim - 1) + (0.08,),
        **({"local_smoothing": True} if choices.is_open("gradient_smoothing") else {}),
    )
    choices.offer("a stage ends early when it gains no more", iterations=24, patience=12)


def _for_body_waves(choices: Choices, setting: Setting, frequencies: RealArray) -> None:
    is_2d = setting.ndim == 2
    if len(frequencies) > 1 and choices.is_open(*STAGES):
        step = np.log(frequencies[-1] / frequencies[0]) / (len(frequencies) - 1)
        size = min(1 + round(np.log(STAGE_SPAN) / step), 4 if is_2d else 2)
        shared = {"stage_overlap": 1} if is_2d and size > 1 else {}
        choices.offer(
            "frequencies fitted together fill one another's gaps, and average the noise",
            stage_size=size,
            **shared,
        )
    if choices.value("scaling") == "pseudo_hessian":
        choices.offer("the deep ground is lit weakly, and needs larger updates", water_level=0.05)
    choices.offer(
        "layers run on sideways into what is poorly lit",
        gradient_smoothing=(0.15,) * (setting.ndim - 1) + (0,),
        layering=16,
    )
    if choices.is_open("tikhonov", "prior_weight"):
        choices.offer(
            "where the data say little, the model should change little, and in few steps",
            total_variation=0.01,
            **({"penalise_change": True} if choices.is_open("prior") else {}),
        )
    is_costly = not is_2d or choices.value("optimizer").endswith("newton")
    choices.offer(
        "a stage ends early when it gains no more",
        iterations=15 if is_costly else 40,
        patience=5 if is_costly else 10,
    )
