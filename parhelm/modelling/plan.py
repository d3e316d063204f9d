"""Everything that is decided before a solve: meshes, solver, split and memory.

A `Plan` takes these steps in order:

1. If only traces are needed, the physics is reciprocal, and the receivers are clearly fewer than the
   sources, it swaps the two, because each source costs a solve.
2. It asks the physics for a mesh at each frequency.
3. It estimates the memory and time of each allowed solver on each mesh, and chooses one.
4. It divides the ranks into groups, and the frequencies and sources among the groups.
5. It refuses the job if a rank would run out of memory, or PETSc's indices would overflow.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parhelm.core.arrays import Array, RealArray
from parhelm.core.boxes import Box, hull, whole_box
from parhelm.core.errors import TooLarge, concerning
from parhelm.core.model import Model
from parhelm.core.pieces import spans
from parhelm.core.survey import Survey
from parhelm.discretization.domain import even_cuts, owned_box
from parhelm.discretization.medium import model_nodes
from parhelm.discretization.mesh import Mesh
from parhelm.discretization.settings import AUTO, Discretization
from parhelm.discretization.vti_mesh import has_slow_branch
from parhelm.modelling import report, survey_checks
from parhelm.modelling.arrangement import arrange
from parhelm.modelling.estimates import (
    JobSize,
    kept_shares,
    memory_of_a_rank,
)
from parhelm.modelling.workload import Workload
from parhelm.physics.acoustic import LARGEST_3D_MESH
from parhelm.physics.interface import Feature, Physics
from parhelm.physics.table import physics_of
from parhelm.physics.thomsen_checks import require_axis_in_plane
from parhelm.runtime.divided_model import DividedModel, divide
from parhelm.runtime.memory import GB
from parhelm.runtime.petsc import Comm, PETSc, require_complex
from parhelm.runtime.progress import announce
from parhelm.runtime.schedule import Group, Share, Split
from parhelm.runtime.threads import warn_of_oversubscription
from parhelm.solvers.choice import SolverChoice, families, needs_regular_mesh
from parhelm.solvers.interface import Method
from parhelm.solvers.multigrid.options import (
    FINE_RESIDUAL,
    RESIDUAL,
    ROUGH_RESIDUAL,
    TWOGRID_POINTS,
)

__all__ = ["Modelling", "Plan", "Workload"]


@dataclass(frozen=True, kw_only=True)
class Modelling(Split, SolverChoice, Discretization):
    """How waves are modelled: the equation, its discretization, the solver and the split of the ranks.

    Each field is the command-line option of the same name. Pass one as the `settings` of `forward`,
    `migrate`, `invert` and their relatives. Fields that contradict each other raise `InputError`.

    >>> import parhelm
    >>> land = parhelm.Modelling(physics="elastic", source_type="force_z", free_surface=True)
    >>> land.solver
    'auto'
    """


class Plan:
    """The mesh and solver of each frequency, and which ranks solve what. Collective.

    Making a plan refuses a job that is wrong or cannot fit, and does no other work. A method's
    `index` is the place of a frequency among the plan's.

    Attributes
    ----------
    physics
        The wave equation that the settings select.
    shots
        The survey as it is solved: if `is_reciprocal`, the same traces with the receivers as sources.
    sources
        The indices of those of the shots' sources that have traces.
    channels
        How many values each trace has: one for each recorded component.
    encoding
        If set, weights and points: each source is then a weighted sum over those points.
    meshes, estimates, costs
        For each frequency: its mesh, its solver with the memory that it takes, and its seconds.
    groups
        The groups of ranks, each with its shares of the frequencies and sources.
    idle
        Those of the model's parameters that cannot act, and are kept from the operators.
    silent_traces
        How many traces are zero whatever the model is, for a point on a pressure-free surface.
    memory
        The bytes that a rank may use.
    estimated_errors
        Those of the data at each frequency, once the plan has been refined for `-accuracy`.
    """

    def __init__(
        self,
        model: Model,
        survey: Survey,
        frequencies: Array,
        settings: Modelling,
        comm: Comm,
        workload: Workload,
        refinement: float = 1.0,
    ) -> None:
        require_complex()
        warn_of_oversubscription(comm)
        survey.require_located()
        is_regular = settings.stencil == AUTO and needs_regular_mesh(settings)
        self.physics = physics_of(
            replace(settings, stencil="compact") if is_regular else settings, workload.fitted
        )
        self.physics.check_survey(survey, model.grid)
        survey = survey.without_strays()
        self.model = divide(model, comm)
        self.survey = survey
        self.frequencies = frequencies
        self.settings = settings
        self.comm = comm
        # The traces' runs are held as given, as fitted and as shared, and are unpacked for each block.
        self._workload = replace(workload, held=workload.held + 6 * survey.pairs.nbytes)
        self._given_workload = workload
        self.channels = len(self.physics.recorded(model.grid.ndim))
        self.encoding: tuple[Any, Array] | None = None

        sources, receivers = (np.flatnonzero(fold) for fold in survey.pairs.folds)
        may_swap = workload.traces_only and self.physics.is_reciprocal
        self.is_reciprocal = may_swap and len(receivers) < 0.8 * len(sources)
        self.shots = survey.reciprocal() if self.is_reciprocal else survey
        self.sources = receivers if self.is_reciprocal else sources
        self._values_before = (
            self.channels * np.r_[0, np.cumsum(self.shots.pairs.folds[0][self.sources])]
        )

        self.idle = [
            name for name in self.physics.idle_parameters(self.model) if name in self.model.parts
        ]
        self._acting = self.model.replace(**dict.fromkeys(self.idle)) if self.idle else self.model
        self.physics.check_model(self._acting)
        require_axis_in_plane(self.model)
        self.silent_traces = survey_checks.silent_traces(
            self.model, survey, self.physics, workload.keeps_fields
        )
        self.memory = memory_of_a_rank(settings, comm)
        self.estimated_errors: RealArray | None = None
        self.refine(np.full(len(frequencies), refinement))

    def refine(self, refinements: RealArray) -> None:
        """Take steps 2 to 5, for meshes that are finer than the physics' own by these factors."""
        meshes = self._meshes(self.physics, refinements)
        on_stencil = physics_of(replace(self.settings, stencil="compact"), self._workload.fitted)
        if len({mesh.is_regular for mesh in meshes}) > 1:  # All must read their points alike.
            meshes = self._meshes(on_stencil, refinements)
        try:
            self._take(meshes)
        except TooLarge:
            # Multigrid on a stencil may fit where elements do not. The physics then warns of its error.
            is_optional = self.settings.stencil == AUTO and not self.physics.needs_elements(
                self.model
            )
            is_optional &= self.physics.allows(Feature.MULTIGRID)
            if meshes[0].is_regular or not is_optional or refinements.max() > 1:
                raise
            self._take(self._meshes(on_stencil, refinements))

    def _take(self, meshes: list[Mesh]) -> None:
        self.meshes = meshes
        allowed = families(self.settings, self.physics, meshes, self._residual())
        chosen = arrange(self._job_size(), meshes, allowed, self.points_per_wavelength, self.comm)
        self.estimates, self.costs, self.groups = chosen.estimates, chosen.costs, chosen.groups
        for index, frequency in enumerate(self.frequencies):
            with concerning(f"{frequency.real:g} Hz"):
                self._require_fit(index)

    def _residual(self) -> float:
        """Return where `auto` ends an iteration. Damping makes the far traces weaker by orders."""
        if self._workload.precision == "fine" or np.imag(self.frequencies).any():
            return FINE_RESIDUAL
        return ROUGH_RESIDUAL if self._workload.precision == "rough" else RESIDUAL

    def _wants_more_points(self, physics: Physics, mesh: Mesh, frequency: float) -> bool:
        """Return whether a mesh is too large to factor quickly, but too coarse for two grids. Collective."""
        settings = self.settings
        is_free = settings.solver == settings.grid == "auto" and not settings.points_per_wavelength
        return (
            is_free
            and physics.allows(Feature.MULTIGRID)
            and mesh.grid.ndim == 3
            and mesh.is_regular
            and mesh.stencil.is_compact
            and mesh.unknowns > LARGEST_3D_MESH
            and not has_slow_branch(mesh)
            and physics.points_per_wavelength(self.model, frequency, mesh) < TWOGRID_POINTS
        )

    def _meshes(self, physics: Physics, refinements: RealArray) -> list[Mesh]:
        meshes = []
        for frequency, refinement in zip(self.frequencies, refinements, strict=True):
            top = max(frequency.real, self._workload.grid_frequency)
            top *= physics.slowing(self.model, top)
            mesh = physics.mesh(self._acting, top, abs(frequency), refinement)
            if self._wants_more_points(physics, mesh, top):
                finer = replace(self.settings, stencil="compact", points_per_wavelength=5)
                mesh = physics_of(finer).mesh(self._acting, top, abs(frequency), refinement)
            meshes.append(mesh)
        return meshes

    def traces_within(self, offset: float) -> int:
        """Count the traces that lie nearer to their source than this. Collective."""
        pieces = list(spans(len(self.survey.pairs)))[self.comm.rank :: self.comm.size]
        counts = (np.count_nonzero(self.survey.offsets_of(span) < offset) for span in pieces)
        return self.comm.allreduce(int(sum(counts)))

    def _bytes_of_extra_traces(self, group: Group) -> float:
        """Return what a group holds beyond the even part of the data that the estimates assume."""
        before = self._values_before
        own = sum(
            before[share.sources.stop] - before[share.sources.start] for share in group.shares
        )
        shape = int(before[-1]), len(self.frequencies)
        even = shape[0] * shape[1] * group.ranks / self.comm.size
        data = self._workload.data
        return max(data.total(*shape, own) - data.total(*shape, even), 0)

    def _job_size(self) -> JobSize:
        return JobSize(
            model=self.model,
            workload=self._workload,
            split=self.settings,
            ranks=self.comm.size,
            memory=self.memory,
            frequencies=len(self.frequencies),
            sources=len(self.sources),
            values=len(self.survey.pairs) * self.channels,
        )

    @property
    def field_shape(self) -> tuple[int, ...]:
        """The shape of a field on the model's nodes, with any components last."""
        return self.model.grid.shape + self.physics.component_shape(self.model.grid.ndim)

    @property
    def is_on_elements(self) -> bool:
        """Whether the meshes are of spectral elements."""
        return not all(mesh.is_regular for mesh in self.meshes)

    def only(self, indices: Array) -> "Plan":
        """Return the plan for some of the frequencies, on the same meshes."""
        frequencies = self.frequencies[indices]
        return Plan(
            self.model, self.survey, frequencies, self.settings, self.comm, self._given_workload
        )

    def trial(self, survey: Survey, indices: Array, refinement: float) -> "Plan":
        """Return a plan that only models a small `survey` at some of the frequencies, on finer meshes."""
        settings = replace(self.settings, accuracy=None, frequency_groups=None, source_groups=None)
        workload = Workload(
            grid_frequency=self._workload.grid_frequency,
            keeps_fields=True,
            fitted=self._workload.fitted,
        )
        return Plan(
            self.model, survey, self.frequencies[indices], settings, self.comm, workload, refinement
        )

    def method(self, index: int, ranks: int) -> Method:
        """Return how a group of `ranks` solves one frequency."""
        return self.estimates[index].family.method(ranks)

    def window(self, group: Group, rank: int) -> Box:
        """Return the model's nodes that one rank of a group works on."""
        grid = self.model.grid
        meshes = {self.meshes[share.frequency] for share in group.shares}
        boxes = [model_nodes(grid, m, owned_box(even_cuts(m, group.ranks), rank)) for m in meshes]
        return hull(boxes) if boxes else whole_box((0,) * grid.ndim)

    def block_size(self, index: int, ranks: int) -> int:
        """Return how many sources a group of `ranks` solves together at one frequency."""
        return self.estimates[index].block_size(ranks)

    def kept(self, group: Group) -> tuple[set[Share], set[Share]]:
        """Return the shares whose factors a group has room to keep, and those whose fields too."""
        if not (self._workload.repeats and group.shares):
            return set(), set()
        peak = max(self.peak_memory(share.frequency) for share in group.shares)
        room = 0.8 * (self.memory - peak)
        return kept_shares(group, self.estimates, room, self._workload.kept_fields)

    def groups_at(self, index: int) -> list[Group]:
        """Return the groups that work on one frequency."""
        return [group for group in self.groups if any(s.frequency == index for s in group.shares)]

    def peak_memory(self, index: int) -> float:
        """Return the bytes that the busiest rank will need at one frequency."""
        estimate = self.estimates[index]
        return max(
            estimate.memory(group.ranks, min(estimate.block_size(group.ranks), len(share.sources)))
            + self._bytes_of_extra_traces(group)
            for group in self.groups
            for share in group.shares
            if share.frequency == index
        )

    def _require_fit(self, index: int) -> None:
        """Refuse a frequency whose mesh cannot be divided, indexed or held in memory."""
        mesh = self.meshes[index]
        limit = np.iinfo(PETSc.IntType).max
        for ranks in {group.ranks for group in self.groups_at(index)}:
            if ranks > 1:
                self.physics.require(Feature.DIVIDED_MESH)
            even_cuts(mesh, ranks)
            entries = self.estimates[index].demand(ranks).entries
            if max(mesh.unknowns, entries // ranks) > limit:
                raise TooLarge(
                    f"a grid of {mesh.grid} overflows this PETSc's indices ({limit:,}); check "
                    "-frequencies and the model's units, or build PETSc --with-64-bit-indices"
                )
            if mesh.unknowns * (block := self.block_size(index, ranks)) > limit:
                raise TooLarge(
                    f"{block} sources together on a grid of {mesh.grid} overflow this PETSc's indices "
                    f"({limit:,}); give a -block_size of at most {limit // mesh.unknowns}"
                )
        if self.peak_memory(index) > self.memory:
            may_turn = self.settings.solver not in ("auto", "multigrid")
            other = "; or let -solver auto turn to multigrid" if may_turn else ""
            raise TooLarge(
                f"a grid of {mesh.grid} needs about {self.peak_memory(index) / GB:,.1f} GB a rank, but "
                f"a rank has {self.memory / GB:,.1f} GB; use more nodes with fewer -source_groups and "
                "-frequency_groups, lower -frequencies, -points_per_wavelength or -boundary_cells, "
                f"or crop the model{other}. If there is more memory than that, give -memory"
            )

    def points_per_wavelength(self, index: int, model: DividedModel | None = None) -> float:
        """Return how well one frequency's mesh samples the planned model, or another."""
        return self.physics.points_per_wavelength(
            model or self.model, abs(self.frequencies[index]), self.meshes[index]
        )

    def is_too_coarse_for(self, model: DividedModel) -> bool:
        """Return whether a `model` is slower than the planned one, and than a regular grid can serve."""
        if not self.meshes[-1].is_regular:
            return False
        enough = min(self.meshes[-1].stencil.least_points, self.points_per_wavelength(-1))
        return self.points_per_wavelength(-1, model) < enough

    def summary(self, earlier: Sequence["Plan"] = ()) -> str:
        """Return in words the split, and the solvers of this plan and any `earlier` ones."""
        return report.summary([*earlier, self])

    def report(self, earlier: Sequence["Plan"] = ()) -> list[str]:
        """Return the lines of a dry run, of this plan after any `earlier` ones."""
        return report.dry_run([*earlier, self])

    def announce(self, earlier: Sequence["Plan"] = ()) -> None:
        """Say what was chosen, and what is allowed but likely to give poor results."""
        announce(self.comm, self.summary(earlier))
        first_and_last = *earlier[:1], self
        messages = [m for plan in first_and_last for m in report.warnings(plan, plan.settings)]
        messages += survey_checks.warnings(
            self.model, self.survey, self.physics, self.meshes[0], self.silent_traces
        )
        if self.model.surface is not None and not self.settings.free_surface:
            messages.append(
                "waves leave through the model's surface; give -free_surface to have it reflect them"
            )
        for message in dict.fromkeys(messages):
            announce(self.comm, message, logging.WARNING)
