"""VTK's ImageData, for ParaView and PyVista. It is only written.

A 2D grid lies in the plane y = 0, and z points down, as everywhere in parhelm.
"""

from collections.abc import Iterator
from xml.sax.saxutils import quoteattr

import numpy as np

from parhelm.core.arrays import Array
from parhelm.core.grid import Grid
from parhelm.io.formats.interface import Destination, Evidence, FileFormat
from parhelm.io.labelled import Labelled

TYPES = {"f4": "Float32", "f8": "Float64", "u1": "UInt8"}


def _point_arrays(content: Labelled, grid: Grid) -> Iterator[tuple[str, Array]]:
    """Yield arrays shaped (*nodes, components). Each source, frequency and time has its own."""
    for name, variable in content.in_real_numbers().items():
        leading = variable.dimensions[: variable.dimensions.index("x")]
        for index in np.ndindex(variable.values.shape[: len(leading)]):
            words = [_label(content, *place) for place in zip(leading, index, strict=True)]
            yield ", ".join([name, *words]), variable.values[index].reshape(*grid.shape, -1)
    if grid.surface is not None:
        yield "is_ground", grid.is_ground()[..., None].astype(np.uint8)


def _label(content: Labelled, dimension: str, index: int) -> str:
    if (coordinate := content.coordinates.get(dimension)) is None:
        return f"{dimension} {index}"
    return f"{coordinate.values[index]:.10g} {coordinate.attrs['units']}"


def _in_3d(values: tuple, middle: float) -> list:
    return [values[0], middle, values[1]] if len(values) == 2 else list(values)


def _write_arrays(destination: Destination, content: Labelled, grid: Grid) -> None:
    arrays = dict(_point_arrays(content, grid))
    extent = " ".join(f"0 {count - 1}" for count in _in_3d(grid.shape, 1))
    origin, spacing = (
        " ".join(map(repr, values)) for values in (_in_3d(grid.origin, 0), _in_3d(grid.spacing, 1))
    )
    lines = [
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        f'<ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}">',
        f'<Piece Extent="{extent}">',
        f"<PointData Scalars={quoteattr(next(iter(arrays)))}>",
    ]
    offset = 0
    for name, values in arrays.items():
        components = 3 if values.shape[-1] > 1 else 1
        lines.append(
            f'<DataArray type="{TYPES[values.dtype.str[1:]]}" Name={quoteattr(name)} '
            f'NumberOfComponents="{components}" format="appended" offset="{offset}"/>'
        )
        offset += 8 + grid.size * components * values.itemsize
    lines += ["</PointData>", "</Piece>", "</ImageData>", '<AppendedData encoding="raw">', "_"]
    with destination.path.open("wb") as file:
        file.write("\n".join(lines).encode())
        for values in arrays.values():
            if values.shape[-1] == 2:  # VTK's vectors have a y.
                values = np.insert(values, 1, 0, axis=-1)
            # The components run fastest, and then x.
            stored = np.moveaxis(values, -1, 0).astype(values.dtype.newbyteorder("<"), copy=False)
            file.write(stored.nbytes.to_bytes(8, "little"))
            file.write(stored.tobytes("F"))
        file.write(b"\n</AppendedData>\n</VTKFile>\n")


VTI = FileFormat(
    name="vti",
    title="VTK",
    endings=(".vti",),
    recognised_by={
        Evidence.SIGNATURE: lambda file: (
            file.start.startswith((b"<VTKFile", b"<?xml")) and file.named == "vti"
        )
    },
    write_arrays=_write_arrays,
)
