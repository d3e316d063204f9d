"""Warning of options that a job takes, but that its other options leave without effect.

They are not refused, since one options file may serve several jobs.
"""

from collections.abc import Iterator
from contextlib import suppress

from parhelm.cli.input_options import ModelFiles, SourceSignal
from parhelm.cli.job import Job
from parhelm.core.errors import InputError
from parhelm.core.model import Model
from parhelm.core.parameters import ANGLES, OPTIONAL_PARAMETERS, PARAMETERS, THOMSEN_PARAMETERS
from parhelm.inversion.misfits.table import MISFITS
from parhelm.io.datasets import holds_data
from parhelm.io.formats.choice import input_format
from parhelm.io.gridded import ModelFormat
from parhelm.io.trace_choice import TraceChoice
from parhelm.io.trace_format import TraceFormat
from parhelm.modelling.plan import Modelling
from parhelm.modelling.transform import Conditioning
from parhelm.runtime.divided_model import DividedModel, divide
from parhelm.runtime.options import declarations
from parhelm.runtime.petsc import PETSc

Idle = Iterator[tuple[list[str], str]]
"""Names of options that can have no effect in a job, whether or not they were given, and why."""

TRACE_SOURCES = "data", "file", "survey", "picks", "reference"
MODEL_SOURCES = "model", "file", "builtin", "reference", "start"
BESIDE_VP = *OPTIONAL_PARAMETERS, "model_defaults"
NOT_FOR_RAYS = tuple(name for name in BESIDE_VP if name not in THOMSEN_PARAMETERS)
"""Rays refuse Thomsen's parameters, unless their options set them to zero."""
CYCLES = "multigrid", "twogrid"


def warn_of_idle_options(job: Job) -> None:
    """Name each option that was given and will not be read. Collective."""
    if not job.has(TraceFormat):  # The command reads no input.
        return
    formats = job.read(lambda: _input_formats(job))
    rules = _of_inputs(job), _of_headers(job, formats), _of_methods(job), _of_modelling(job)
    for names, reason in (idle for rule in rules for idle in rule):
        job.pass_over(names, reason)
    _warn_of_unchosen_cycles(job)


def warn_of_idle_parameters(job: Job, model: Model) -> None:
    """Name each option that the `model` of a job which models waves leaves without effect."""
    if job.has(Modelling):
        divided = model if isinstance(model, DividedModel) else divide(model)
        for names, reason in _of_parameters(job, divided):
            job.pass_over(names, reason)


def _of_parameters(job: Job, model: DividedModel) -> Idle:
    is_3d = model.grid.ndim == 3
    is_elastic = job.value("physics") == "elastic"
    fitted = job.value("parameters") or ()
    acting = {
        name
        for name, row in PARAMETERS.items()
        if (model.has(name) or name in fitted)
        and (is_3d or not row.is_3d)
        and (is_elastic or not row.is_elastic)
    }
    if not is_3d:
        yield [name for name in THOMSEN_PARAMETERS if PARAMETERS[name].is_3d], "is for 3D models"
    if acting.isdisjoint(THOMSEN_PARAMETERS):
        yield list(ANGLES), "needs anisotropy, such as -epsilon and -delta give"
    if "tilt" not in acting:
        yield ["azimuth"], "needs a tilt"
    if acting.isdisjoint(("q", "qs")):
        yield ["reference_frequency"], "needs a Q, such as -q gives"


def _names(*groups: type) -> list[str]:
    return [declared.name for group in groups for declared in declarations(group)]


def _gives(job: Job, *names: str) -> bool:
    return any(map(job.was_given, names))


def _input_formats(job: Job) -> set[str]:
    """Return the formats of the inputs. A file that cannot be read is left to its reader to refuse."""
    formats = set()
    for path in job.input_files():
        with suppress(InputError, OSError):
            formats.add(input_format(path) if path.is_file() else "")
        if "segy" in formats:
            break
    return formats


def _of_inputs(job: Job) -> Idle:
    if not _gives(job, *TRACE_SOURCES):
        yield _names(TraceChoice), "chooses among the traces of a file, and none is given"
    if not _gives(job, "data", "file", "reference"):
        names = [
            "stations",
            "field",
            "stack_repeats",
            "delay",
            "reverse_polarity",
            "dead",
            "clipped",
        ]
        names += ["dt"] * (job.command not in ("forward", "spectrum"))
        yield names + _names(Conditioning), "acts on records, and no -data is given"
    if not _gives(job, *TRACE_SOURCES, "sources", "receivers"):
        names = ["source_depth", "receiver_depth", "dimensions"]
        yield names, "acts on a survey, and none is given"
    if not _gives(job, *MODEL_SOURCES):
        yield _names(ModelFormat, ModelFiles), "describes a model, and none is given"
    if job.command == "info" and not _gives(job, "model"):
        yield list(BESIDE_VP), "is for -model"
    if job.command in ("info", "convert", "plot"):
        yield ["drop_outside"], "acts only where waves or rays are modelled"
    if job.command == "convert" and not _gives(job, "data"):
        yield ["frequencies", *_names(TraceChoice) * _gives(job, "model")], "is for -data"
    if job.command == "convert" and not _gives(job, "model"):
        yield ["parameter"], "is for -model"
    if not (job.value("mute_velocity") or job.value("time_window")):
        yield ["taper"], "needs -mute_velocity or -time_window"
    if (job.value("wavelet") or "ricker").lower() in ("ricker", "impulse"):
        yield ["wavelet_dt"], "is for a -wavelet in a file"


def _of_headers(job: Job, formats: set[str]) -> Idle:
    if not formats & {"segy", "su"}:
        yield ["header_bytes", "utm_zone"], "is for SEG-Y and SU, and no input is in either"
        if "seg2" not in formats:
            yield ["header_units"], "is for SEG-Y, SU and SEG-2; head a table's column as in x (ft)"
    for kind in "source", "receiver":
        depth = job[TraceFormat].depth(kind)
        is_replaced = _gives(job, f"{kind}s", "stations", "picks") or (
            _gives(job, "survey") and _gives(job, "data")
        )
        if depth is not None and depth.signs and is_replaced:
            yield [f"{kind}_depth"], f"names header words, but the {kind}s come from elsewhere"


def _of_modelling(job: Job) -> Idle:
    solver = job.value("solver")
    if solver is None:
        return
    is_integral = _is_integral(job)
    if not is_integral:
        # The planner refuses a preconditioner, if one is named.
        is_refused = job.value("integral_pc") != "auto"
        names = _starting(job, "integral_")
        names = [name for name in names if not (is_refused and name == "integral_pc")]
        yield names, "is for the integral equation"
    for cycle in CYCLES:
        if is_integral or solver not in ("auto", cycle):
            yield _cycle_options(job, cycle), f"is for -solver {cycle}"
    if is_integral:
        yield ["frontal_tolerance", "frontal_robust"], "is not for the integral equation"
    if solver == "twogrid":
        yield ["frontal_robust"], "is for -solver frontal"
    if job.value("method") == "integral" and job.value("operator") != "integral":
        yield ["operator"], "is replaced by -method integral"
    preconditioner = PETSc.Options().getAll().get("pc_type") or job.value("integral_pc")
    if preconditioner not in ("lowrank", "hodlr"):
        names = ["integral_rank", "integral_rank_step", "integral_power", "integral_seed"]
        yield names, "is for -integral_pc lowrank or hodlr"
    if preconditioner != "hodlr":
        yield ["integral_levels"], "is for -integral_pc hodlr"
    if job.value("boundary") == "abc":
        yield ["boundary_cells"], "is not for -boundary abc, which has no layer"
    if job.value("physics") == "acoustic" and job.command != "invert":
        yield ["vs"], "is for -physics elastic"
    if job.value("physics") == "acoustic":
        elastic = [name for name, row in PARAMETERS.items() if row.is_elastic and name != "vs"]
        yield elastic, "is for -physics elastic"
    if job.value("storage") != "disk":
        yield ["scratch"], "is for -storage disk"


def _is_integral(job: Job) -> bool:
    """Return whether a job works with the integral equation."""
    if job.command == "spectrum" and job.value("of") != "born":
        return job.value("of") in ("scattering", "series")
    return "integral" in (job.value("operator"), job.value("method"))


def _starting(job: Job, prefix: str) -> list[str]:
    return [name for name in job.given_names if name.startswith(prefix)]


def _cycle_options(job: Job, cycle: str) -> list[str]:
    """Return the given options that only the solver of this name reads."""
    names = _starting(job, f"{cycle}_")
    if job.value("of") == "shifted":  # This spectrum reads the shift whatever the solver is.
        return [name for name in names if name != "multigrid_shift"]
    return names


def _warn_of_unchosen_cycles(job: Job) -> None:
    """Name the options of an iterative solver that are left to the planner's choice."""
    petsc = PETSc.Options().getAll()
    is_chosen = petsc.get("pc_type") == "mg" or any(n.startswith(("pc_mg_", "mg_")) for n in petsc)
    if job.value("solver") != "auto":
        return
    for cycle in CYCLES:
        if not (is_chosen and cycle == "multigrid"):
            reason = f"acts only if -solver auto chooses {cycle}; give -solver {cycle} to be sure"
            job.warn_once("perhaps not using", _cycle_options(job, cycle), reason)


def _of_methods(job: Job) -> Idle:
    method = job.value("method")
    if job.command == "forward" and not job.value("noise"):
        yield ["seed"], "is for -noise"
    is_open = job.value("auto") and not job.was_given("misfit")
    readers = [name for name, misfit in MISFITS.items() if misfit.has_threshold]
    if job.value("misfit") not in readers and not is_open:
        yield ["misfit_threshold"], f"is for -misfit {', '.join(readers[:-1])} or {readers[-1]}"
    if job.command == "invert" and method == "fwi":
        yield from _of_waveform_inversion(job)
    if job.command == "migrate":
        yield from _of_migration(job, method)
    if job.command == "spectrum":
        yield from _of_spectrum(job)
    if job.command == "forward" and method == "kirchhoff":
        yield list(NOT_FOR_RAYS), "is not for rays, which follow vp alone"
    if job.command == "invert" and method == "kirchhoff":
        yield ["truncation"], "is for `parhelm migrate` with -lsq_direct"
    if job.command == "kernel" and not _gives(job, "data"):
        yield _names(TraceChoice), "is for -data"
    if job.command in ("invert", "migrate", "kernel") and method != "kirchhoff":
        yield from _of_band(job)


def _of_band(job: Job) -> Idle:
    if not job.was_given("max_frequency"):
        return
    if job.value("frequencies"):
        yield ["max_frequency"], "limits the band that is chosen when -frequencies is not given"
    elif not (files := job.files("data")) or job.read(lambda: holds_data(files[0])):
        yield ["max_frequency"], "limits the band that is taken from records; give -frequencies"


def _of_waveform_inversion(job: Job) -> Idle:
    optimizer = job.value("optimizer")
    if optimizer != "lbfgs":
        yield ["lbfgs_pairs"], "is for -optimizer lbfgs"
    if optimizer == "wri":
        yield ["scaling", "parameter_weights"], "is not for -optimizer wri"
    else:
        yield ["wri_penalty"], "is for -optimizer wri"
        if job.value("scaling") != "pseudo_hessian":
            yield ["water_level"], "is for -scaling pseudo_hessian"
    if not job.value("encoded_sources"):
        yield ["seed"], "is for -encoded_sources"
    if len(job.value("parameters")) == 1 and not job.value("auto"):
        yield ["parameter_correlation"], "needs several -parameters"
    if not _gives(job, "auto", "gradient_smoothing", "tikhonov", "total_variation"):
        yield ["layering"], "needs -gradient_smoothing, -tikhonov or -total_variation"
    if not _gives(job, "auto", "prior_weight", "tikhonov", "total_variation"):
        yield ["penalise_change"], "needs -tikhonov or -total_variation"
    if job.value("stage_damping"):
        yield ["damping"], "is replaced by -stage_damping"


def _of_migration(job: Job, method: str) -> Idle:
    if method == "rtm" and not job.value("illumination"):
        yield ["water_level"], "is for -illumination, or -method lsrtm or transform"
    if method == "lsrtm" and job.value("lsq_preconditioner") != "diagonal":
        yield ["water_level"], "is for -lsq_preconditioner diagonal"
    if method in ("lsrtm", "kirchhoff") and not any(job.value("tikhonov")):
        yield ["tikhonov_operator"], "needs -tikhonov"
    if job.value("lsq_direct") in (None, "qr"):
        yield ["truncation"], "is for -lsq_direct tpqr, pqr_r, pqr_normal or svd"
    iterates = any(job.value(name) for name in ("iterations", "auto_stop", "noise_level"))
    if method == "kirchhoff" and not iterates:
        names = ["lsq_ksp_type"] + ["lsq_preconditioner"] * (job.value("lsq_direct") is None)
        yield names, "needs -iterations"


def _of_spectrum(job: Job) -> Idle:
    kind = job.value("of")
    if kind not in ("born", "kirchhoff"):
        names = ["survey", "sources", "receivers", "drop_outside", *_names(SourceSignal)]
        yield names, "is for -of born or kirchhoff"
    if kind == "kirchhoff":
        yield ["frequencies", *NOT_FOR_RAYS, *_names(Modelling)], "is not for rays"
    else:
        yield ["record_length", "dt", "max_frequency"], "is for -of kirchhoff"
        yield ["snapshots"], "is for `parhelm forward`"
    if kind not in ("born", "kirchhoff"):
        yield ["operator"], "is set by -of"
        yield ["frequency_groups", "source_groups", "block_size"], "is for -of born"
    if kind == "scattering":
        yield (
            [n for n in _starting(job, "integral_") if n != "integral_kernel"],
            "is for -of series",
        )
    if kind == "shifted":
        names = ["solver", "frontal_tolerance", "frontal_robust", "blr_tolerance"]
        names += [name for cycle in CYCLES for name in _cycle_options(job, cycle)]
        yield names, "is not for -of shifted, which solves directly"
