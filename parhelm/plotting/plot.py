"""Drawing any of parhelm's values."""

import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from parhelm.core.arrays import IndexArray
from parhelm.core.data import Data
from parhelm.core.errors import InputError
from parhelm.core.model import Gradient, Image, Model
from parhelm.core.picks import Picks
from parhelm.core.placing import projection, with_survey
from parhelm.core.records import Snapshots, TraceStream
from parhelm.core.results import Inversion, Spectrum, Wavefield, Wavefields
from parhelm.core.survey import Survey
from parhelm.io.labelled import OnGrid
from parhelm.io.writing import Content
from parhelm.modelling.transform import Conditioning, to_frequencies
from parhelm.plotting.amplitudes import draw_amplitudes
from parhelm.plotting.canvas import View
from parhelm.plotting.choice import GATHERS, OF_TRACES, picture_name, require_read
from parhelm.plotting.components import Traces
from parhelm.plotting.convergence import draw_convergence, draw_fit
from parhelm.plotting.dispersion import draw_dispersion
from parhelm.plotting.fields import signed_panels
from parhelm.plotting.frequency_data import draw_data
from parhelm.plotting.gathers import draw_records, draw_wiggles
from parhelm.plotting.hosts import drawing_on
from parhelm.plotting.migration import draw_migration
from parhelm.plotting.models import draw_models
from parhelm.plotting.phases import draw_phases
from parhelm.plotting.picks import draw_picks
from parhelm.plotting.resolution import draw_resolution
from parhelm.plotting.sections import draw_panels
from parhelm.plotting.spectra import draw_spectrum
from parhelm.plotting.surveys import draw_survey

Drawable = Content | Wavefield | Picks
NotTraces = OnGrid | Wavefield | Wavefields | Snapshots | Spectrum | Survey | Picks


def plot(
    content: Drawable,
    view: View | None = None,
    *,
    reference: Content | None = None,
    start: Model | None = None,
    survey: Survey | None = None,
    picks: Picks | None = None,
    ax: Any = None,
) -> Figure:
    """Return a Matplotlib figure of any of parhelm's values. docs/pictures.md shows how to read each.

    Parameters
    ----------
    content
        A model, result, image, gradient, survey, data, records, snapshots, spectrum or picks.
    view : View, optional
        Which picture to draw, and how. A setting that the picture does not read is refused.
    reference : optional
        The true model, or the observed data or records, to compare `content` with. Traces are
        paired by their positions.
    start : Model, optional
        An inversion's starting model.
    survey : Survey, optional
        It is drawn over a model.
    picks : Picks, optional
        They are drawn over a gather.
    ax : matplotlib.axes.Axes or a sequence of them, optional
        Draw on these, in place of a new figure. They take the picture's first panels, such as the vp of
        an elastic model, and any further panels are left out. A comparison needs one for each model or
        set of traces.

    Returns
    -------
    matplotlib.figure.Figure
        It needs no display: a notebook shows it, and its `savefig` writes it. With `ax`, it is theirs.

    Examples
    --------
    >>> import numpy as np
    >>> import parhelm
    >>> survey = parhelm.Survey([(0, 0)], [(x, 0) for x in range(2, 50, 2)])
    >>> lags = 0.001 * np.arange(400) - survey.offsets[:, None] / 200
    >>> records = parhelm.Records(survey, np.sinc(80 * lags), dt=0.001)
    >>> figure = parhelm.plot(records, parhelm.View(show="dispersion"))
    >>> figure.axes[0].get_ylabel()
    'phase velocity (m/s)'
    """
    view = view or View()
    picture = picture_name(content, view)
    require_read(view, picture)
    if view.match_source and reference is None:
        raise InputError("-match_source needs observed records; give -data or -reference")
    if picks is not None and picture not in GATHERS:
        raise InputError(f"-picks are drawn alone or over a gather, not with {picture}")
    if view.show in ("fit", "picks", "resolution") and reference is not None:
        raise InputError(f"-show {view.show} compares with nothing; leave out -reference")
    if view.show in (*OF_TRACES, "resolution") and start:
        raise InputError(f"-start has no effect on {picture}; leave it out")

    reference, survey, picks = (
        _in_frame_of(content, other) for other in (reference, survey, picks)
    )
    given = [] if ax is None else np.ravel(ax).tolist()
    if not all(isinstance(axes, Axes) for axes in given):
        raise InputError("ax must be one of Matplotlib's Axes, or a sequence of them")
    compared = 1 + (reference is not None) + (start is not None)
    are_panels = picture in ("a model", "an image or gradient", "records", "frequency data")
    if 0 < len(given) < compared and are_panels and view.show != "convergence":
        raise InputError(f"this comparison takes {compared} Axes or more, but ax has {len(given)}")
    with drawing_on(given):
        figure = _draw(picture, content, view, reference, start, survey, picks)
    if view.title:
        figure.suptitle(
            re.sub(r"[\x00-\x09\x0b-\x1f\ud800-\udfff]", " ", view.title), parse_math=False
        )
    return given[0].figure.figure if given else figure


def _in_frame_of(content: Any, other: Any) -> Any:
    """Return `other` in the map frame of the `content`, if it is or has a survey and both have frames."""
    content = content.model if isinstance(content, Inversion) else content
    place = getattr(content, "grid", None) or getattr(content, "survey", content)
    frame = getattr(place, "frame", None)
    survey = getattr(other, "survey", other)
    if frame is None or not isinstance(survey, Survey) or survey.frame in (None, frame):
        return other
    return with_survey(other, projection(survey, frame, min(survey.ndim, place.ndim)).survey)


def _draw(
    picture: str,
    content: Drawable,
    view: View,
    reference: Content | None,
    start: Model | None,
    survey: Survey | None,
    picks: Picks | None,
) -> Figure:
    match picture:
        case "records":
            return draw_records(*_records(content, reference, picture), picks, view)
        case "-show wiggles":
            return draw_wiggles(*_records(content, reference, picture), picks, view)
        case "-show spectra":
            return draw_amplitudes(*_records(content, reference, picture), view)
        case "-show dispersion":
            return draw_dispersion(*_traces(content, reference, picture), view)
        case "frequency data":
            return draw_data(*_data(content, reference, picture), view)
        case "-show phases":
            modelled, observed = _data(content, reference, picture)
            if observed is None:
                raise InputError("-show phases needs the observed data; give -data or -reference")
            return draw_phases(modelled, observed, _withheld(content), view)
        case "-show fit":
            if not isinstance(content, Inversion) or "frequency" not in content.fit:
                raise InputError(
                    "-show fit needs the output of a waveform `invert -withhold N`; "
                    "for that of -method traveltime, give -show picks"
                )
            return draw_fit(content.fit)
        case "-show resolution":
            return draw_resolution(content, view, survey)
        case "-show picks":
            held = content.picks if isinstance(content, Inversion) else content
            if not isinstance(held, Picks):
                raise InputError(
                    "-show picks needs the output of `invert -method traveltime`, or -picks alone"
                )
            return draw_picks(held, _withheld(content), view)

    if isinstance(content, Spectrum):
        return draw_spectrum(content)
    if view.show == "convergence" and not isinstance(content, Image):
        if not isinstance(content, Inversion):
            raise InputError("-show convergence needs the output of `invert`, which has a history")
        return draw_convergence(content.history)
    if view.show in ("gathers", "l_curve", "convergence"):
        return draw_migration(content, view)
    if isinstance(content, Model | Inversion):
        return draw_models(content, view, reference, start, survey)
    if isinstance(content, Image | Gradient | Wavefield | Wavefields | Snapshots):
        panels = signed_panels(content, view, reference)
        return draw_panels(panels, view, survey, [panels])
    return draw_survey(content if isinstance(content, Survey) else content.survey)


def _withheld(content: Drawable) -> IndexArray | None:
    return content.withheld if isinstance(content, Inversion) else None


def _records(
    content: Drawable, reference: Content | None, picture: str
) -> tuple[TraceStream, TraceStream | None]:
    """Return the records to draw, and the observed ones."""
    if isinstance(content, NotTraces | Data):
        raise InputError(
            f"{picture} needs records in time: field files, or those of `forward -record_length`"
        )
    if isinstance(reference, NotTraces | Data):
        raise InputError("records can only be compared with records")
    return content, reference


def _traces(
    content: Drawable, reference: Content | None, picture: str
) -> tuple[Traces, Traces | None]:
    """Return the data or records to draw, and the observed ones. A result holds both."""
    if isinstance(content, Inversion):
        if content.modelled is None or content.observed is None:
            raise InputError(
                f"{picture} needs the observed and modelled data, which a result holds only after "
                "`invert -withhold N`; or draw the output of `forward`, with the observed -data"
            )
        if reference is not None:
            raise InputError("the result holds its observed data; leave out -data and -reference")
        return content.modelled, content.observed
    if isinstance(content, NotTraces):
        raise InputError(f"{picture} needs data, records, or the output of `invert -withhold N`")
    if isinstance(reference, NotTraces):
        raise InputError("data and records can only be compared with data or records")
    return content, reference


def _data(content: Drawable, reference: Content | None, picture: str) -> tuple[Data, Data | None]:
    """Return the frequency data to draw, and the observed ones at the same frequencies."""
    modelled, observed = _traces(content, reference, picture)
    if not isinstance(modelled, Data):
        raise InputError(
            f"{picture} needs modelled frequency data, but these are records; make them with "
            "`forward -frequencies`, or with `convert -frequencies`"
        )
    if not isinstance(observed, Data | None):
        damping = Conditioning(damping=modelled.damping)
        observed = to_frequencies(observed, modelled.frequencies, damping)
    return modelled, observed
