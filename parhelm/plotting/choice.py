"""Which picture a value and a view call for, and which options each picture reads."""

from typing import Any

from parhelm.core.data import Data
from parhelm.core.errors import InputError
from parhelm.core.model import Gradient, Image, Model
from parhelm.core.picks import Picks
from parhelm.core.records import Snapshots
from parhelm.core.results import Inversion, Spectrum, Wavefield, Wavefields
from parhelm.core.survey import Survey
from parhelm.plotting.canvas import View
from parhelm.runtime.options import declarations

GENERAL = "parameter profiles slices source frequency clip"
"""The options that the main picture of any file accepts."""
OFFSETS = "min_offset max_offset"
COLOURS = "colour_map colour_range"
GAIN = "gain gain_power gain_window"
GATHER = f"components {GAIN} pass_band time_range match_source {OFFSETS}"
READS = {
    "a model": f"{GENERAL} {COLOURS} window",
    "an image or gradient": f"{GENERAL} {COLOURS} window {GAIN}",
    "a wavefield": f"{GENERAL} {COLOURS} window components",
    "a survey": GENERAL,
    "a spectrum": GENERAL,
    "frequency data": f"{GENERAL} {COLOURS} components",
    "records": f"{GENERAL} {COLOURS} {GATHER}",
    "-show gathers": f"{GENERAL} {COLOURS}",
    "-show l_curve": GENERAL,
    "-show convergence": GENERAL,
    "-show wiggles": f"source {GATHER}",
    "-show spectra": f"source components time_range match_source frequency_range {OFFSETS}",
    "-show dispersion": f"source components frequency_range velocity_range {OFFSETS}",
    "-show phases": f"frequency components {OFFSETS}",
    "-show resolution": f"slices {COLOURS} window",
    "-show fit": "",
    "-show picks": f"source clip {OFFSETS}",
}
"""The options of `View` that each picture reads, besides -show and -title."""
GATHERS = "records", "-show wiggles"
"""The pictures over which picks can be drawn."""
OF_TRACES = "wiggles", "spectra", "dispersion", "phases", "fit", "picks"
"""The values of -show that draw no model, even of a result."""


def picture_name(content: object, view: View) -> str:
    """Return the picture's name in `READS`, as messages give it."""
    if f"-show {view.show}" in READS:
        return f"-show {view.show}"
    if isinstance(content, Spectrum):
        return "a spectrum"
    if isinstance(content, Model | Inversion):
        return "a model"
    if isinstance(content, Image | Gradient):
        return "an image or gradient"
    if isinstance(content, Wavefield | Wavefields | Snapshots):
        return "a wavefield"
    if isinstance(content, Survey) or view.show == "survey":
        return "a survey"
    if isinstance(content, Picks):
        return "-show picks"
    return "frequency data" if isinstance(content, Data) else "records"


def unread_options(picture: str) -> dict[str, Any]:
    """Return the options of `View` that a picture does not read, with their defaults."""
    read = "show", "title", *READS[picture].split()
    return {one.name: one.default for one in declarations(View) if one.name not in read}


def unread_reason(name: str, picture: str) -> str:
    """Return why an option is refused, to follow its name."""
    readers = [other for other, names in READS.items() if name in names.split()]
    listed = "other pictures" if len(readers) > 6 else ", ".join(readers)
    return f"has no effect on {picture}; leave it out (it is for {listed})"


def require_read(view: View, picture: str) -> None:
    """Refuse a view that sets an option which the picture does not read."""
    for name, default in unread_options(picture).items():
        if getattr(view, name) != default:
            raise InputError(f"-{name} {unread_reason(name, picture)}")
