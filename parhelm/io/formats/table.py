"""Every file format.

To add one, describe it as a `FileFormat` in a new file of this folder, and list it here.
tests/io/test_formats.py holds a small one to copy.
"""

from parhelm.io.formats import hdf5, matlab, netcdf, npy, raw, rsf, seg2, segy, text, vti
from parhelm.io.formats.interface import FileFormat

_ROWS = (
    # Some MATLAB and NetCDF files are HDF5 files too.
    matlab.MATLAB,
    netcdf.NETCDF,
    hdf5.HDF5,
    segy.SEGY,
    segy.SU,
    seg2.SEG2,
    rsf.RSF,
    npy.NPY,
    vti.VTI,
    raw.RAW,
    text.TEXT,
)

FORMATS: dict[str, FileFormat] = {row.name: row for row in _ROWS}
"""The formats by name. Messages list them in this order, and on equal evidence the first wins."""
