"""The commands, and how each is used. Each is a module of this package with `OPTIONS` and `run`."""

from typing import NamedTuple

COMMANDS = {
    "model": "make a built-in model, or smooth, crop or resample one",
    "forward": "model frequency data or shot records",
    "gradient": "compute the misfit and its gradient",
    "invert": "recover a model from data",
    "migrate": "image the reflectivity",
    "kernel": "compute an isochron, or the tomography kernels of an image point",
    "spectrum": "find leading eigenvalues or singular values",
    "convert": "write a model, data or survey in another format",
    "plot": "draw any file",
    "info": "summarise a file, or the installed stack",
    "example": "list the worked examples, or copy one to the working folder",
}

BARE_OPTIONS = {"plot": "file", "info": "file", "example": "name"}
"""The option that a command's first word gives, if that word has no dash."""


class Usage(NamedTuple):
    """The `line` of what a command needs, an `example`, and options that it takes but leaves `unread`."""

    line: str
    example: str
    unread: str = ""


_POINTS = "-sources 100:2900:200,20 -receivers 0:3000:25,30"
_FIT = "-model FILE -data FILE… -output FILE"
_IN_TIME = "-wavelet ricker -peak_frequency 8 -record_length 2 -dt 0.004"
_ITERATING = (
    "iterations lsq_ksp_type lsq_preconditioner tikhonov tikhonov_operator auto_stop noise_level"
)
_BOUNDS = " ".join(
    f"{name}_bounds" for name in ("vs", "q", "qs", "epsilon", "delta", "gamma", "tilt", "azimuth")
)
_ALL_BUT_VP = f"{_BOUNDS} rho_bounds"
_MODELLING = "-model FILE -sources FILE|x,z -receivers FILE|x,z"

USAGES = {
    "model": Usage(
        "(-builtin NAME | -model FILE) -output FILE",
        "-model true.h5 -smooth 120 -output start.sgy",
    ),
    "forward": Usage(
        f"{_MODELLING} (-frequencies Hz,… | -record_length s -dt s) -output FILE",
        f"-model true.h5 {_POINTS} -frequencies 3:6:1 -output data.h5",
        "reflectivity",
    ),
    "forward born": Usage(
        f"{_MODELLING} -reflectivity FILE (-frequencies Hz,… | -record_length s -dt s) -output FILE",
        f"-model start.h5 -reflectivity r.h5 {_POINTS} -frequencies 3:6:1 -output born.h5",
    ),
    "forward kirchhoff": Usage(
        f"{_MODELLING} -reflectivity FILE -record_length s -dt s -output FILE",
        f"-model start.h5 -reflectivity r.h5 {_POINTS} {_IN_TIME} -output rays.sgy",
        "wavefields snapshots",
    ),
    "gradient": Usage(_FIT, "-model start.h5 -data data.h5 -min_offset 100 -output gradient.h5"),
    "invert": Usage(
        "-model FILE -data FILE… [-auto | -frequencies Hz,…] [-vp_bounds m/s,…] -output FILE",
        "-auto -model start.h5 -data data.h5 -vp_bounds 1450,3800 -output result.h5",
    ),
    "invert csi": Usage(
        _FIT, "-model start.h5 -data born.h5 -frequencies 3 -output result.h5", _BOUNDS
    ),
    "invert tomography": Usage(
        _FIT, "-model start.h5 -data born.h5 -output result.h5", _ALL_BUT_VP
    ),
    "invert kirchhoff": Usage(
        _FIT,
        "-model start.h5 -data rays.sgy -wavelet ricker -peak_frequency 8 -output result.h5",
        _ALL_BUT_VP,
    ),
    "invert traveltime": Usage(
        "-model FILE -picks FILE -output FILE",
        "-model start.h5 -picks picks.sgt -withhold 4 -output result.h5",
        _ALL_BUT_VP,
    ),
    "migrate": Usage(_FIT, "-model start.h5 -data born.h5 -output image.h5", _ITERATING),
    "migrate lsrtm": Usage(
        _FIT,
        "-model start.h5 -data born.h5 -iterations 10 -output image.h5",
        "illumination cutoff by_source",
    ),
    "migrate transform": Usage(
        _FIT, "-model start.h5 -data born.h5 -output image.h5", f"{_ITERATING} illumination cutoff"
    ),
    "migrate kirchhoff": Usage(
        _FIT,
        "-model start.h5 -data rays.sgy -wavelet ricker -peak_frequency 8 -output image.h5",
        "illumination cutoff by_source",
    ),
    "kernel": Usage(
        "-model FILE -data FILE… -source N (-time s | -image_point x,z) -output FILE",
        "-model start.h5 -data born.h5 -source 3 -image_point 1500,600 -output kernel.h5",
    ),
    "spectrum": Usage(
        "-model FILE -frequencies Hz,… (-background_velocity m/s | -of KIND) [-output FILE]",
        "-model true.h5 -frequencies 1 -background_velocity 2500 -output spectrum.png",
    ),
    "convert": Usage(
        "(-model FILE | -data FILE… | -survey FILE…) -output FILE",
        "-model true.h5 -output true.vti",
    ),
    "plot": Usage(
        "FILE [-show PICTURE] [-reference FILE] -output FILE",
        "start.h5 -reference true.h5 -survey data.h5 -output models.png",
    ),
    "info": Usage("[FILE…]", "data.h5"),
    "example": Usage("[NAME]", "quickstart"),
}
"""By command, or by command and method. A method that has no entry takes its command's."""
