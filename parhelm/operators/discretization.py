"""The options that decide the discrete problem."""

from dataclasses import dataclass

from parhelm.core.data import SOURCE_TYPES, Data
from parhelm.core.errors import InputError
from parhelm.operators.stencils import STAGGERED, STENCILS
from parhelm.runtime.options import Settings, option


@dataclass(frozen=True, kw_only=True)
class Discretization(Settings):
    """How the wave equation is discretized."""

    physics: str = option("acoustic", "the wave equation", choices=("acoustic", "elastic"))
    source_type: str = option("explosive", "the kind of source", choices=SOURCE_TYPES)
    receiver_type: str | None = option(
        None,
        "(default: pressure if acoustic, else displacement)",
        choices=("pressure", "displacement"),
    )
    operator: str = option(
        "fd", "finite differences, or the integral equation", choices=("fd", "integral")
    )
    background_velocity: float | None = option(
        None, "outside the model, for the integral equation", unit="m/s", above=0
    )
    integral_kernel: str = option(
        "spectral", "exact for smooth fields, or sampled by cell", choices=("spectral", "cell")
    )
    stencil: str = option("compact", "compact, or the order of a cross stencil", choices=STENCILS)
    boundary: str = option("pml", "how waves leave the model", choices=("pml", "sponge", "abc"))
    boundary_cells: int | None = option(
        None, "thickness of the pml or sponge (default: from the model's size)", at_least=2
    )
    free_surface: bool = option(False, "zero pressure on the model's first row in z")
    grid: str = option(
        "auto", "a grid for each frequency, or the model's own nodes", choices=("auto", "model")
    )
    points_per_wavelength: float | None = option(
        None, "in the slowest medium (default: from the stencil)", above=2
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.physics == "acoustic" and (
            self.source_type != "explosive" or self.receiver_type == "displacement"
        ):
            raise InputError("forces and displacements need -physics elastic")
        if self.physics == "elastic" and (self.stencil not in STAGGERED or self.boundary == "abc"):
            raise InputError(
                "-physics elastic takes -stencil compact or 2, and -boundary pml or sponge"
            )
        if self.operator == "integral":
            plain = Discretization()
            for name in "physics", "free_surface", "stencil", "boundary", "boundary_cells":
                if getattr(self, name) != getattr(plain, name):
                    raise InputError(
                        f"the integral equation is acoustic in an open medium; it has no -{name}"
                    )

    @property
    def records_vectors(self) -> bool:
        return self.physics == "elastic" and self.receiver_type != "pressure"

    def require_data(self, data: Data) -> None:
        """Refuse data whose components or sources do not fit the physics."""
        if data.values.ndim == 3 and not self.records_vectors:
            raise InputError(
                "these data hold displacements, but pressure is modelled; give -physics "
                "elastic, without -receiver_type pressure"
            )
        if data.values.ndim == 2 and self.records_vectors:
            raise InputError(
                "these data hold one value a trace, but -physics elastic records displacement; "
                "if they are pressure, give -receiver_type pressure"
            )
        if self.physics == "elastic" and data.source_type not in (None, self.source_type):
            raise InputError(
                f"these data are from sources of type {data.source_type!r}, but {self.source_type} "
                "is modelled; give their -source_type"
            )
