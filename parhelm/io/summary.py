"""Any of parhelm's values, in a few lines of text."""

from itertools import zip_longest

import numpy as np

from parhelm.core.arrays import Array
from parhelm.core.components import Components
from parhelm.core.data import Data, frequencies_text
from parhelm.core.errors import counted
from parhelm.core.frames import EASTWARD, MapFrame
from parhelm.core.grid import Grid, axis_names, shape_text
from parhelm.core.model import Gradient, Image, Model
from parhelm.core.parameters import PARAMETERS
from parhelm.core.picks import Picks
from parhelm.core.records import Snapshots, TraceStream, labels, source_type_of
from parhelm.core.results import Inversion, Migration, Spectrum, Wavefields
from parhelm.core.survey import Survey
from parhelm.io import contents, hdf5
from parhelm.io.atomic import PathLike, reading
from parhelm.io.writing import Content


def _span(values: Array, unit: str = "") -> str:
    return f"{values.min():,.8g} to {values.max():,.8g} {unit}".strip()


def _places(columns: list[Array]) -> str:
    names = axis_names(len(columns))
    return ", ".join(
        f"{name} {_span(values, 'm')}" for name, values in zip(names, columns, strict=True)
    )


def _grid(grid: Grid) -> list[str]:
    extent = _places([grid.coordinates(axis) for axis in range(grid.ndim)])
    surface = [] if grid.surface is None else [f"surface: z {_span(grid.surface, 'm')}"]
    return [f"grid: {grid}", f"extent: {extent}", *surface, *_frame(grid.frame)]


def _frame(frame: MapFrame | None) -> list[str]:
    return [] if frame in (None, EASTWARD) else [f"on the map: {frame}"]


def _survey(survey: Survey) -> list[str]:
    if not survey.is_located:
        return [f"{counted(len(survey.traces), 'trace')}, with no geometry"]
    return [
        f"{survey.ndim}D: {survey}",
        f"sources: {_places(list(survey.sources.T))}",
        f"receivers: {_places(list(survey.receivers.T))}",
        f"offsets: {_span(survey.offsets, 'm')}",
        *_frame(survey.frame),
    ]


def summary(content: Content | Picks) -> list[str]:
    """Describe any of parhelm's values in a few lines, as `parhelm info` does.

    Parameters
    ----------
    content
        A model, result, image, gradient, survey, data, records, snapshots, spectrum or picks.

    Returns
    -------
    list of str
        The kind of `content`, and then lines that give its sizes and ranges.

    Examples
    --------
    >>> import parhelm
    >>> lines = parhelm.summary(parhelm.builtin_model("gradient"))
    >>> lines[0], lines[-1]
    ('model', 'vp: 1,500 to 3,500 m/s')
    """
    match content:
        case Model():
            is_ground = content.grid.is_ground()
            ranges = [
                f"{name}: {_span(values[is_ground], PARAMETERS[name].unit)}"
                for name, values in content.parameters.items()
            ]
            return ["model", *_grid(content.grid), *ranges]
        case Inversion():
            return [*summary(content.model), *_stages(content), *_fit(content), *_verdict(content)]
        case Migration():
            each = (
                []
                if content.positions is None
                else [f"images of {counted(len(content.positions), 'source')}"]
            )
            return [
                *summary(Image(content.values, content.grid)),
                *each,
                *filter(None, [content.outcome]),
            ]
        case Image():
            return ["image", *_grid(content.grid), f"values: {_span(content.values)}"]
        case Gradient():
            return [
                "gradient",
                *_grid(content.grid),
                f"misfit: {content.misfit:.10e}",
                *(f"gradient_{name}: {_span(part)}" for name, part in content.parameters.items()),
            ]
        case Snapshots():
            return ["snapshots", *_grid(content.grid), f"times: {_span(content.times, 's')}"]
        case Wavefields():
            return [
                "wavefields",
                *_grid(content.grid),
                f"at {frequencies_text(content.frequencies)}",
            ]
        case Spectrum():
            return [f"spectrum of {content.of}", *_leading(content)]
        case Picks():
            return ["picks", *_survey(content.survey), *_times(content)]
        case Survey():
            return ["survey", *_survey(content)]
        case Data():
            return [
                f"data, {content.field} field",
                *_survey(content.survey),
                f"frequencies: {frequencies_text(content.frequencies)}",
                f"amplitudes: {_span(abs(content.values))}",
                f"wavelet: {'none' if content.wavelet is None else 'stored'}",
                *_recorded(content.components, content.receiver_type),
                *[f"source type: {content.source_type}"] * bool(content.source_type),
                *[f"damping: {content.damping:g} 1/s"] * bool(content.damping),
                *(
                    []
                    if content.estimated_error is None
                    else [f"estimated error: {_span(content.estimated_error)}"]
                ),
            ]
    return _records(content)


def _leading(spectrum: Spectrum) -> list[str]:
    if spectrum.frequencies is None:
        return ["singular values: " + ", ".join(f"{value:.5g}" for value in spectrum.values[0])]
    lines = []
    for frequency, size in zip(spectrum.frequencies, abs(spectrum.values[:, 0]), strict=True):
        verdict = (
            f"spectral radius {size:.4g}, so the series {'converges' if size < 1 else 'diverges'}"
        )
        lines.append(
            f"{frequency:g} Hz: "
            + (f"least modulus {size:.4g}" if spectrum.of == "shifted" else verdict)
        )
    return lines


def _stages(inversion: Inversion) -> list[str]:
    history = inversion.history
    lines = []
    for stage, outcome in enumerate(inversion.outcomes):
        rows = history["stage"] == stage
        misfit = history["misfit"][rows]
        if not rows.any():
            continue
        frequency = history["frequency"][rows][0]
        band = f", {frequency:g} Hz" if frequency > 0 else ""  # Traveltimes have no frequency.
        lines.append(
            f"stage {stage + 1}{band}: misfit {misfit[0]:.4e} to "
            f"{misfit[-1]:.4e} in {counted(len(misfit) - 1, 'iteration')} ({outcome})"
        )
    return lines


def _verdict(inversion: Inversion) -> list[str]:
    verdict = inversion.verdict
    return [] if verdict is None else [f"verdict: {line}" for line in (*verdict.findings, verdict)]


def _fit(inversion: Inversion) -> list[str]:
    """Return the count of the withheld shots, and the columns of the fit as a table."""
    lines = []
    if inversion.withheld is not None:
        lines.append(f"withheld: {counted(len(inversion.withheld), 'shot')}")
    columns = [
        [
            name,
            *(
                f"{cell:.4g}" if isinstance(cell, float) else str(cell)
                for cell in np.ravel(values).tolist()
            ),
        ]
        for name, values in inversion.fit.items()
    ]
    columns.sort(key=lambda column: not column[0].startswith("frequenc"))  # Files sort by name.
    widths = [max(map(len, column)) for column in columns]
    for cells in zip_longest(*columns, fillvalue=""):
        lines.append(
            "  ".join(cell.rjust(width) for cell, width in zip(cells, widths, strict=True))
        )
    if inversion.picks is not None:
        lines += [f"picks: {inversion.picks.survey}", *_times(inversion.picks)]
    return lines


def _times(picks: Picks) -> list[str]:
    lines = [f"times: {_span(picks.times, 's')}"]
    if picks.errors is not None:
        lines.append(f"errors: {_span(picks.errors, 's')}")
    if picks.modelled is not None:
        residual = np.sqrt(np.mean((picks.modelled - picks.times) ** 2))
        lines.append(f"modelled times differ by {1e3 * residual:.3g} ms, root mean square")
    return lines


def _recorded(components: Components | None, receiver_type: str | None) -> list[str]:
    lines = [f"components: {','.join(components)}"] if components else []
    return lines + [f"receiver type: {receiver_type}"] * bool(receiver_type)


def _records(stream: TraceStream) -> list[str]:
    extremes = np.array([(values.min(), values.max()) for _, values in stream.blocks()])
    interval = f"dt {stream.dt:g} s" if stream.dt else "dt unknown"
    return [
        f"records, {stream.field} field",
        *_survey(stream.survey),
        f"{counted(stream.samples, 'sample')}, {interval}, from {stream.starts.min():g} s",
        f"amplitudes: {_span(extremes)}",
        *_recorded(*labels(stream)),
        *[f"source type: {source_type_of(stream)}"] * bool(source_type_of(stream)),
        *getattr(stream, "findings", ()),
    ]


def provenance(path: PathLike) -> list[str]:
    """Return lines on what else a native file holds, and on what made it."""
    lines = [f"{name}: {shape_text(shape)}" for name, shape in contents.extras(path).items()]
    if contents.native_kind(path) is not None:
        with reading(path) as file, hdf5.opened(file) as opened:
            version, options = (
                hdf5.text_attribute(opened, key, "") for key in ("parhelm_version", "options")
            )
        if version:
            plain = "".join(letter if letter.isprintable() else "?" for letter in options)
            lines.append(f"made by parhelm {version}" + f": {plain}" * bool(plain))
    return lines
