"""Element kernels, compiled to run on a batch of cells at once.

A degree-1 kernel is too short for the compiler to vectorise within one cell. Across cells every
operation vectorises: so its numbers are SIMD vectors, and a loop gathers a cell into each lane.
"""

import ctypes
import uuid
from collections.abc import Callable
from functools import cache
from importlib import resources
from typing import Literal

import numpy as np

from lcsim.numerics.fem.internals import build_library, cache_folder
from lcsim.numerics.fem.lowering import Source
from lcsim.numerics.fem.runtime import PETSc

# The widest batch of any processor; cell lists are padded to a multiple of it.
BATCH = 8

# The graph has left little to optimise. On long kernels these halve the time of compiling.
_LONG, _QUICKLY = 600, ("-O1", "-fexpensive-optimizations", "-fpeel-loops")

Target = Literal["vector", "totals", "matrix"]
# From the number of cells, their facet, and the addresses of arrays and maps, to an error code.
Loop = Callable[[int, int, ctypes.Array, ctypes.Array], int]


@cache
def header() -> str:
    def ratio(square: np.ndarray) -> np.ndarray:
        return np.arctan(np.sqrt(square)) / np.sqrt(square)

    fit = np.polynomial.Chebyshev.interpolate(ratio, 10, domain=[0, np.tan(np.pi / 8) ** 2])
    series = ", ".join(map(repr, fit.convert(kind=np.polynomial.Polynomial).coef.tolist()))
    return (
        f"#define ARCTANGENT_SERIES {series}\n"
        f"#define PETSC_INT {np.dtype(PETSc.IntType).name}_t\n"
        + resources.files(__package__).joinpath("lanes.hpp").read_text()
    )


def compile_loop(source: Source, target: Target, shapes: list[tuple[int, int]]) -> Loop:
    """`shapes` has (nodes, block) for the output, then for each of the source's arguments."""
    nodes, block = shapes[0]
    size, once, each = nodes * block, [], []
    for i, (kind, _) in enumerate(source.arguments, start=1):
        n, width = shapes[i]
        data = f"(const double *)data[{i}]"
        if kind == "constant":
            once.append(f"lanes a{i}[{width}];")
            once.append(f"for (int k = 0; k < {width}; k++) a{i}[k] = LANES + ({data})[k];")
        else:
            each.append(f"lanes a{i}[{n * width}];")
            each.append(f"gather<{n}, {width}>(a{i}, {data}, maps[{i}] + first * {n});")
    where = f"data[0], maps[0] + first * {nodes}"
    if target == "matrix":
        each += [
            f"lanes columns[{size * size}] = {{}}, trial[{size}] = {{}};",
            f"EACH_COLUMN({size}) {{",
            f"lanes *out = columns + column * {size};",
            f"trial[column] += 1;\n{source.code}\ntrial[column] -= 1;\n}}",
            f"if (int error = add_to_matrix<{nodes}, {block}>(columns, live, (Matrix *){where}))",
            "return error;",
        ]
    else:
        each += [f"lanes out[{size}] = {{}};", source.code]
        each.append(f"add_to_{target}<{nodes}, {block}>(out, live, (double *){where});")
    code = "\n".join(
        [
            header(),
            'extern "C" int loop(int64_t cells, int facet, void **data, const int32_t **maps) {',
            *once,
            "for (int64_t first = 0; first < cells; first += WIDTH) {",
            "int live = cells - first < WIDTH ? cells - first : WIDTH;",
            *each,
            "}\nreturn 0;\n}",
        ]
    )
    loop = build_library(code, _QUICKLY if source.code.count("\n") > _LONG else ()).loop
    loop.argtypes = [ctypes.c_int64, ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p]
    return loop


def try_compiler() -> str:
    """Compile something that no cache can hold, and say what was found."""
    code = f'{header()}\n// {uuid.uuid4()}\nextern "C" int width() {{ return WIDTH; }}'
    return f"C++ with {build_library(code).width()} SIMD lanes; cache in {cache_folder()}"
