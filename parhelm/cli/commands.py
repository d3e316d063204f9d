"""The commands. Each is a module of this package with `OPTIONS` and `run`."""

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
}
