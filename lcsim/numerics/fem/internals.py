"""Every name that lcsim takes from beneath Firedrake's public interface.

A new release of Firedrake can break this module. `verification` checks that it has not.
"""

import ctypes
import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias, TypeVar

import numpy as np
import ufl

from lcsim import parallel
from lcsim.errors import CompilerError, InputError
from lcsim.numerics.fem import caches, releases
from lcsim.numerics.fem.runtime import PETSc, fd
from lcsim.tensors import Array

try:
    from FIAT.reference_element import Cell
    from finat.element_factory import as_fiat_cell, create_element
    from finat.point_set import PointSet
    from finat.quadrature import QuadratureRule, make_quadrature
    from firedrake.cython import dmcommon
    from firedrake.mesh import plex_from_cell_list
    from pyop2.caching import memory_and_disk_cache
    from pyop2.compilation import load
    from pyop2.exceptions import CompilationError
    from tsfc.ufl_utils import extract_firedrake_constants
except ImportError as error:
    raise InputError(
        f"Firedrake {releases.installed()} lacks a part that lcsim needs ({error}). "
        f"Use one of the releases {releases.tested_releases()}."
    ) from None

T = TypeVar("T")
Space: TypeAlias = fd.functionspaceimpl.WithGeometry
Mesh: TypeAlias = fd.MeshGeometry
Rule: TypeAlias = QuadratureRule
# From glibc's malloc.h. Left to itself, it raises its threshold up to the largest.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGE_BLOCK, _LARGEST_THRESHOLD = 1 << 18, 1 << 25


def _keep_processors_apart() -> None:
    """Kernels are built for the processor at hand, Firedrake's own too, and unlike nodes may
    share a cache."""
    name, flag = caches.target_of(parallel.gather_all(caches.processor()))
    options = fd.parameters["pyop2_options"]
    options["cache_dir"] = str(Path(options["cache_dir"]) / name)
    for flags in ("cflags", "cxxflags"):
        options[flags] = f"{options[flags]} {flag}"


_keep_processors_apart()


class Parameter(fd.Constant):
    """A Constant whose value can never cause a compilation.

    UFL orders the operands of sums and products by their repr. A Constant's repr shows its value,
    so the same form with other values would get another signature, and be compiled again.
    """

    def __init__(self, name: str, value: float | list[float] = 0.0) -> None:
        super().__init__(value, name=name)
        self.array: Array = self.dat.data

    def __repr__(self) -> str:
        return f"Parameter({self.name!r})"

    def set(self, value: float | Sequence[float] | Array) -> None:
        self.array[:] = value


def nodal_array(function: fd.Function) -> Array:
    """A Function's own memory, ghosts included. Keeping those current is the caller's job."""
    return function.dat._data.reshape(-1, function.function_space().block_size)


def plex_on_one_rank(cells: Array, points: Array, name: str) -> PETSc.DMPlex:
    """For Firedrake to partition."""
    return plex_from_cell_list(points.shape[1], cells, points, fd.COMM_WORLD, name)


def plex_of(cells: Array, points: Array, count: int, name: str) -> PETSc.DMPlex:
    """From each rank's cells, and from its consecutive share of the `count` vertices."""
    comm, dimension = fd.COMM_WORLD, points.shape[1]
    own_cells = np.ascontiguousarray(cells, dtype=PETSc.IntType)
    own_points = np.ascontiguousarray(points, dtype=PETSc.RealType)
    plex, owners, library = PETSc.DMPlex().create(comm), ctypes.c_void_p(), _petsc()
    plex.setDimension(dimension)
    # petsc4py has neither function.
    handle, integer = ctypes.c_void_p(plex.handle), np.ctypeslib.as_ctypes_type(PETSc.IntType)
    sizes = map(integer, (len(own_cells), len(own_points), count, dimension + 1))
    _check(
        library.DMPlexBuildFromCellListParallel(
            handle, *sizes, own_cells.ctypes, ctypes.byref(owners), None
        )
    )
    plex.interpolate()
    _check(
        library.DMPlexBuildCoordinatesFromCellListParallel(
            ctypes.c_void_p(plex.handle), integer(dimension), owners, own_points.ctypes
        )
    )
    _check(library.PetscSFDestroy(ctypes.byref(owners)))
    plex.setName(name)
    return plex


@contextmanager
def sparing_firedrake() -> Iterator[None]:
    """Leaves out two passes over all of a mesh, as it is built, loaded or saved.

    No term is integrated over interior facets, whose labels take a third of a mesh's time and
    memory. And for each function that is saved, the mesh would be counted again several times.
    """
    kept, counts = (dmcommon.label_facets, dmcommon.compute_point_cone_global_sizes), {}

    def label_exterior_facets(plex: PETSc.DMPlex) -> None:
        for name in ("exterior_facets", "interior_facets"):
            plex.removeLabel(name)
            plex.createLabel(name)
        plex.markBoundaryFaces("exterior_facets")

    def count_once(plex: PETSc.DMPlex) -> object:
        if plex.handle not in counts:
            counts[plex.handle] = kept[1](plex)
        return counts[plex.handle]

    dmcommon.label_facets = label_exterior_facets
    dmcommon.compute_point_cone_global_sizes = count_once
    try:
        yield
    finally:
        dmcommon.label_facets, dmcommon.compute_point_cone_global_sizes = kept


def drop_scaffolding(mesh: Mesh) -> None:
    """Tables and labels over all faces and edges, which have served once the maps are made."""
    for name in ("pyop2_core", "pyop2_owned", "pyop2_ghost"):
        mesh.topology_dm.removeLabel(name)
    for name in ("cell_closure", "entity_orientations"):
        vars(mesh.topology).pop(name, None)


def return_free_memory() -> None:
    """To the system, or glibc would keep it and yet take more. All ranks call this together."""
    PETSc.garbage_cleanup(fd.COMM_WORLD)
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)


@contextmanager
def keeping_no_free_memory() -> Iterator[None]:
    """While a checkpoint is written. HDF5 fills each array from a buffer of its whole size, up to
    PETSc's limit on a chunk, and both it and glibc would keep those buffers side by side."""
    return_free_memory()
    with suppress(AttributeError):
        _petsc().H5set_free_list_limits(*[_LARGE_BLOCK] * 6)
    _set_mapping_threshold(_LARGE_BLOCK)
    try:
        yield
    finally:
        _set_mapping_threshold(_LARGEST_THRESHOLD)


def _set_mapping_threshold(size: int) -> None:
    """glibc takes blocks of this size straight from the system, and gives them straight back."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, size)
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 2 * size)


def _petsc() -> ctypes.CDLL:
    """The library that petsc4py has loaded."""
    return ctypes.CDLL(PETSc.__file__)


def _check(error: int) -> None:
    if error:
        raise PETSc.Error(error)


def constants_on_cells(mesh: Mesh, components: int) -> ufl.FunctionSpace:
    """A symbol alone: Firedrake's own space would number every cell, face and edge."""
    return ufl.FunctionSpace(mesh, fd.VectorElement("DG", mesh.ufl_cell(), 0, dim=components))


def node_counts(space: Space) -> tuple[int, int]:
    """Those that this rank owns, and those with its ghosts."""
    return space.node_set.size, space.node_set.total_size


def global_rows(space: Space) -> Array:
    return space.dof_dset.lgmap.indices.copy()


def reference_nodes(space: Space) -> Array:
    duals = space.finat_element.fiat_equivalent.dual_basis()
    return np.array([next(iter(dual.get_point_dict())) for dual in duals])


def reference_facets(space: Space) -> dict[int, tuple[int, ...]]:
    """The corners of each facet of the reference cell."""
    cell = space.finat_element.cell
    return cell.get_topology()[cell.get_spatial_dimension() - 1]


def quadrature_points(space: Space) -> Array:
    """In the reference cell, for a space of quadrature elements."""
    return space.finat_element._rule.point_set.points


def equal_weights(space: Space, points: Array) -> Rule:
    return _equal_weights(space.finat_element.cell, points)


def at_facet_corners(space: Space) -> Rule:
    cell = space.finat_element.cell
    facet = cell.construct_subelement(cell.get_spatial_dimension() - 1)
    return _equal_weights(facet, np.array(facet.get_vertices()))


def _equal_weights(cell: Cell, points: Array) -> Rule:
    rule = QuadratureRule(PointSet(points), np.full(len(points), cell.volume() / len(points)), cell)
    rule.ufl_signature = repr(rule)
    return rule


def parameters_of(form: ufl.Form) -> list[Parameter]:
    return extract_firedrake_constants(form)


class Quadrature:
    """An integral's rule, on the reference cell or on each of its facets."""

    def __init__(self, integral: ufl.Integral) -> None:
        self._cell, given = as_fiat_cell(integral.ufl_domain().ufl_cell()), integral.metadata()
        self._dimension = self._cell.get_spatial_dimension() - (integral.integral_type() != "cell")
        self._entities = self._cell.get_topology()[self._dimension]
        self.is_nodal = "quadrature_rule" in given
        rule = given.get("quadrature_rule") or make_quadrature(
            self._cell.construct_subelement(self._dimension), given["quadrature_degree"]
        )
        self.weights: Array = np.array(rule.weights)
        # In the cell: (entities, points, dimension).
        self.points = self._placed(rule.point_set.points)

    def _placed(self, points: Array) -> Array:
        moves = (self._cell.get_entity_transform(self._dimension, k) for k in self._entities)
        return np.array([[move(point) for point in points] for move in moves])

    def normals(self) -> Array:
        normal = self._cell.compute_reference_normal
        return np.array([normal(self._dimension, k) for k in self._entities])

    def tangents(self) -> Array:
        """The Jacobian of each facet's map into the cell."""
        corners = self._placed(np.eye(self._dimension + 1, self._dimension, -1))
        return (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)

    def basis(self, element: ufl.AbstractFiniteElement, order: int) -> Array:
        """Values or first derivatives: (nodes, directions, entities, points)."""
        if element.family() == "Quadrature":
            return np.eye(len(self.weights))[:, None, None]
        scalar = create_element((element.sub_elements or [element])[0]).fiat_equivalent
        dimension = self.points.shape[2]
        directions = {0: np.zeros((1, dimension), int), 1: np.eye(dimension, dtype=int)}[order]
        tables = [scalar.tabulate(order, points) for points in self.points]
        values = np.array([[table[tuple(each)] for table in tables] for each in directions])
        return values.transpose(2, 0, 1, 3)


def kept_on_disk(*modules: Path) -> Callable[[Callable[[ufl.Form], T]], Callable[[ufl.Form], T]]:
    """Caches a function of a form for as long as these modules, and this one, stay the same."""
    text = b"".join(path.read_bytes() for path in (*modules, Path(__file__)))
    version = (releases.installed(), hashlib.sha256(text).hexdigest())
    return memory_and_disk_cache(
        hashkey=lambda form: (*version, form.signature()),
        get_comm=lambda form: form.ufl_domains()[0].comm,
        cachedir=cache_folder(),
    )


def build_library(code: str, flags: tuple[str, ...] = ()) -> ctypes.CDLL:
    """From C++. All ranks call this together."""
    flags = ("-w", "-std=gnu++17", *flags)  # older Apple compilers default to C++98
    try:
        return load(code, "cpp", cppargs=flags, ldargs=("-lm",), comm=fd.COMM_WORLD)
    except (CompilationError, OSError) as error:
        raise CompilerError(
            f"a kernel does not compile. 'lcsim doctor' says what to do. {str(error).strip()}"
        ) from None


def address(array: Array) -> object:
    """For such a library. It refuses a strided array, and is quicker than `array.ctypes`."""
    if array.size and array.flags.writeable:
        return ctypes.byref(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    assert array.flags.c_contiguous
    return array.ctypes


def cache_folder() -> str:
    return fd.parameters["pyop2_options"]["cache_dir"]


def insertion_address() -> int | None:
    return ctypes.cast(_petsc().MatSetValuesBlocked, ctypes.c_void_p).value
