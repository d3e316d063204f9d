"""Frequency-domain seismic modelling and waveform inversion on PETSc and MPI.

The names in `__all__` are the public API. Each loads when first used, so that a program can
start PETSc with its own options after `import parhelm`.
"""

import importlib
from typing import Any

from parhelm.core.version import VERSION as __version__

_EXPORTS = {
    "core.errors": ("ParhelmError", "InputError", "RunError"),
    "core.grid": ("Grid",),
    "core.model": ("Model", "Image", "Gradient"),
    "core.survey": ("Survey",),
    "core.data": ("Data",),
    "core.picks": ("Picks",),
    "core.records": ("Records", "Snapshots"),
    "core.results": ("Inversion", "Migration", "Spectrum"),
    "core.wavelets": ("Impulse", "Ricker", "SampledWavelet"),
    "core.builtin": ("builtin_model",),
    "core.editing": ("smooth", "crop", "resample", "reflectivity"),
    "core.noise": ("add_noise",),
    "io.gridded": ("ModelFormat",),
    "io.segy_records": ("TraceFormat",),
    "io.models": ("read_model", "read_image"),
    "io.datasets": ("read_data", "read_records", "open_records", "read_survey", "read_positions"),
    "io.trace_choice": ("TraceChoice",),
    "io.picks": ("read_picks",),
    "io.wavelets": ("read_wavelet",),
    "io.writing": ("write",),
    "io.summary": ("summary",),
    "io.checkpoint": ("Checkpoint",),
    "solvers.frontal.pc": ("FrontalPC",),
    "modelling.plan": ("Modelling",),
    "modelling.forward": ("forward",),
    "modelling.synthesis": ("Recording", "forward_records"),
    "modelling.transform": ("Conditioning", "to_frequencies"),
    "modelling.spectrum": ("spectrum", "singular_values"),
    "linalg.least_squares": ("LeastSquares",),
    "imaging.migration": ("Imaging", "migrate"),
    "modelling.rays": ("Kirchhoff", "kirchhoff_records"),
    "imaging.kirchhoff": ("KirchhoffImaging", "kirchhoff_migrate"),
    "inversion.methods.kirchhoff_velocity": ("VelocitySearch", "kirchhoff_velocity"),
    "imaging.kernels": ("isochron", "tomography_kernel"),
    "inversion.methods.tomography": ("Tomography", "tomography"),
    "inversion.methods.traveltime": ("Traveltime", "traveltime_tomography"),
    "inversion.misfits.fitting": ("Fitting",),
    "inversion.misfits.waveform": ("gradient",),
    "inversion.methods.csi": ("ContrastSource", "contrast_source_inversion"),
    "inversion.taylor": ("taylor_test",),
    "inversion.methods.stages": ("Optimization", "stage_frequencies"),
    "inversion.methods.fwi": ("invert",),
    "plotting.canvas": ("View",),
    "plotting.plot": ("plot",),
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = ["__version__", *_MODULES]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'parhelm' has no attribute {name!r}")
    return getattr(importlib.import_module(f"parhelm.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
