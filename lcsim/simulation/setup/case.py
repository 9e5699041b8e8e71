"""A config made ready to run: all that can be decided and checked without Firedrake."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from lcsim import parallel
from lcsim.exchange import ALONE, Ranks
from lcsim.inputs.cell.build import build_geometry
from lcsim.inputs.cell.layout import Layout
from lcsim.inputs.cell.nodal import check_values
from lcsim.inputs.cell.placement import place
from lcsim.inputs.config.schema import Config
from lcsim.inputs.plan import Plan, make_plan
from lcsim.inputs.sections.signals import Schedule
from lcsim.mesh.simplices import Geometry
from lcsim.results.folder import Folder
from lcsim.results.study import read_study
from lcsim.simulation.setup.fingerprints import fingerprint, fingerprints
from lcsim.simulation.setup.memory import check_fits
from lcsim.simulation.setup.size import Size, at_its_budget, size_of


@dataclass(frozen=True)
class Case:
    # With every default filled in. The layers that compute get the other two only.
    config: Config
    plan: Plan
    layout: Layout
    # The size of the config's mesh, if the layout is on a coarser stand-in.
    stands_for: Size | None = None

    @cached_property
    def size(self) -> Size:
        """Of the mesh, or of the largest that it may adapt to."""
        return at_its_budget(
            self.config, self.stands_for or size_of(self.config, self.layout.geometry)
        )

    @cached_property
    def fingerprints(self) -> dict[str, str]:
        """If the mesh is shared out, all ranks ask for them together the first time."""
        return fingerprints(self.layout.geometry)


def drives_of(layout: Layout) -> list[Schedule]:
    """The potentials, then the components of the electric and of the magnetic field."""
    return [*(each.potential for each in layout.conductors), *layout.field, *layout.magnetic_field]


def search_path_of(run: Path) -> list[Path]:
    """Where the mesh of a run may be kept already: in its folder, or in that of its study."""
    return parallel.on_root(lambda: [run, *([run.parent] if read_study(run.parent) else [])])


def _as_begun(geometry: Geometry, config: Config, search_path: Sequence[Path]) -> Geometry:
    """A run that began by refining a script's mesh on its flat facets goes on with that mesh."""
    if not (geometry.cad and config.mesh.refine and search_path):
        return geometry
    begun = parallel.on_root(Folder(search_path[0]).read_record).get("mesh_fingerprint")
    if begun in (None, fingerprint(geometry)):
        return geometry
    flat = build_geometry(config, search_path, uses_cad=False, ranks=geometry.ranks)
    return flat if begun == fingerprint(flat) else geometry


def prepare(
    config: Config,
    search_path: Sequence[Path] = (),
    solves: bool = True,
    in_parts: bool = False,
) -> Case:
    """All ranks call this together. `search_path` has folders that may keep a script's mesh.

    With `in_parts`, each rank gets only its own part of a mesh that stays as it is.
    """
    among = Ranks(parallel.world()) if in_parts and not config.mesh.adapt else ALONE

    def check(of_file: Geometry | None, refine: int) -> None:
        size = Size.of(config.mesh, of_file, refine)
        check_fits(config, parallel.size(), size, solves, in_parts)

    geometry = build_geometry(config, search_path, check, ranks=among)
    return case_on(config, _as_begun(geometry, config, search_path))


def case_on(config: Config, geometry: Geometry) -> Case:
    with parallel.together():
        settled = config.settled(geometry.axes)
        layout = place(settled, geometry)
        check_values(layout)
    return Case(settled, make_plan(settled, geometry.dimension), layout)
