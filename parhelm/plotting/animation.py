"""Moving pictures: a source's snapshots, and an inversion's stages."""

import dataclasses
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter

from parhelm.core.errors import InputError
from parhelm.core.model import Model
from parhelm.core.records import Snapshots
from parhelm.core.results import Inversion
from parhelm.core.survey import Survey
from parhelm.io.atomic import PathLike, atomic_output
from parhelm.plotting.canvas import View
from parhelm.plotting.choice import require_read
from parhelm.plotting.fields import snapshot_panels
from parhelm.plotting.models import compared_panels
from parhelm.plotting.sections import Panel, draw_panels, redraw

ANIMATION_FORMAT = ".gif"
SECONDS = 6.0
"""An animation takes about this long, with 1 to 20 frames a second."""


class Animation(FuncAnimation):
    """An animation that Jupyter plays."""

    def _repr_html_(self) -> str:
        return self.to_jshtml()

    def __del__(self) -> None:
        """Matplotlib would warn of one that was never shown."""


def animate(
    content: Snapshots | Inversion,
    view: View | None = None,
    *,
    start: Model | None = None,
    survey: Survey | None = None,
) -> Animation:
    """Return an animation of one source's snapshots, or of an inversion's model after each stage.

    Parameters
    ----------
    content
        The snapshots, or the result of an inversion of several stages.
    view : View, optional
        The source or the parameter, the colours, the window and the slices.
    start : Model, optional
        An inversion's starting model, for the first frame.
    survey : Survey, optional
        It is drawn over every frame.

    Returns
    -------
    matplotlib.animation.FuncAnimation
        A notebook plays it, and its `save` writes a .gif. All its frames are on one colour scale.

    Examples
    --------
    >>> import numpy as np
    >>> import parhelm
    >>> grid = parhelm.Grid((21, 11), spacing=10)
    >>> waves = np.sin(np.arange(3 * 21 * 11) / 20).reshape(1, 3, 21, 11)
    >>> movie = parhelm.animate(parhelm.Snapshots(waves, np.array([0.1, 0.2, 0.3]), grid))
    >>> list(movie.new_frame_seq())
    [0, 1, 2]
    """
    view = view or View()
    if isinstance(content, Snapshots) and view.show in (None, "snapshots") and start is None:
        require_read(view, "a wavefield")
        frames = _on_one_scale(snapshot_panels(content, view, range(len(content.times))))
    elif isinstance(content, Inversion) and view.show is None:
        require_read(view, "a model")
        frames = _stages(content, view, start)
    else:
        raise InputError(
            "an animation is of `forward -snapshots`, or of the HDF5 output of `invert` with any "
            "-start; for anything else, draw a .png"
        )
    figure = draw_panels(frames[:1], dataclasses.replace(view, profiles=None), survey, [])
    if view.title:
        figure.suptitle(view.title, parse_math=False)
    # A layout that followed each title would make the frames jump.
    figure.draw_without_rendering()
    figure.set_layout_engine("none")

    def show(frame: int) -> Any:
        return redraw(figure, frames[frame], view)

    interval = 1000 * float(np.clip(SECONDS / len(frames), 0.05, 1))
    return Animation(figure, show, len(frames), interval=interval)


def _on_one_scale(frames: list[Panel]) -> list[Panel]:
    """Return the frames in the colours of a usual one, as the first are far stronger than the rest."""
    usual = sorted(frames, key=lambda frame: frame.colours["vmax"])[len(frames) // 2]
    return [dataclasses.replace(frame, colours=usual.colours) for frame in frames]


def _stages(result: Inversion, view: View, start: Model | None) -> list[Panel]:
    parameter = view.parameter or next(iter(result.stage_models), "vp")
    if parameter not in result.stage_models:
        raise InputError(
            f"the result holds no {parameter} by stage; that takes an inversion for it, in two or more "
            "stages, of a model of up to a million nodes"
        )
    models = {} if start is None else {"start": start}
    if start is not None and start.grid != result.model.grid:
        raise InputError("-start must lie on the result's grid")
    by_stage = result.stage_models[parameter]
    stages, rows = np.unique(result.history["stage"], return_index=True)
    for stage, row, values in zip(
        stages[-len(by_stage) :], rows[-len(by_stage) :], by_stage, strict=False
    ):
        name = f"stage {stage + 1}, {result.history['frequency'][row]:.4g} Hz"
        models[name] = result.model.replace(**{parameter: values})
    return compared_panels(parameter, models, view, scale_by_first=False)


def save_animation(path: PathLike, animation: Animation) -> None:
    """Write an animation as a GIF, whole or not at all."""
    with atomic_output(path) as partial:
        animation.save(partial, _GifWriter(fps=1000 / animation.event_source.interval), dpi=90)


class _GifWriter(PillowWriter):
    """Writes a GIF whatever the file's name ends in."""

    def finish(self) -> None:
        first, *others = self._frames
        duration = int(1000 / self.fps)
        first.save(
            self.outfile, "GIF", save_all=True, append_images=others, duration=duration, loop=0
        )
