"""The HDF5 files of a run: mesh.h5, and one file a snapshot. docs/results.md has the layout."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import h5py

from lcsim.errors import InputError
from lcsim.exchange import Ranks
from lcsim.inputs.cell.layout import Layout
from lcsim.results.files import JsonObject, reserve
from lcsim.results.folder import check_version, version_for
from lcsim.results.shared_file import Share, write_shared
from lcsim.tensors import Array

_OVERHEAD, _PER_DATASET = 32_768, 1024

Arrays = Mapping[str, Array]


def _write(
    path: Path,
    ranks: Ranks,
    kind: str,
    shares: Mapping[str, Share],
    whole: Arrays,
    adapts: bool,
    **attributes: object,
) -> None:
    def lay_out(scratch: Path) -> dict[str, int]:
        size = sum(each.count * each.row_bytes + _PER_DATASET for each in shares.values())
        size += sum(each.nbytes + _PER_DATASET for each in whole.values())
        reserve(scratch, size + _OVERHEAD)
        # Each dataset gets one stretch of the file at once, and nothing is written there yet.
        at_once = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        at_once.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        with h5py.File(scratch, "w", locking=False) as file:
            version = version_for(adapts, flows="v" in shares)
            file.attrs.update(format=f"lcsim-{kind}", format_version=version, **attributes)
            for name, each in shares.items():
                file.create_dataset(name, each.shape, each.rows.dtype, dcpl=at_once)
            file.update(whole)
            return {name: file[name].id.get_offset() or 0 for name in shares}

    write_shared(path, ranks, lay_out, shares.items())


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            check_version(file.attrs["format_version"], path)
            yield file
    except (OSError, KeyError) as error:
        raise InputError(f"cannot read {path}: {error}. It is missing or damaged.") from None


def write_mesh(
    path: Path,
    ranks: Ranks,
    layout: Layout,
    shares: Mapping[str, Share],
    length_unit: float,
    adaptation: Arrays,
) -> None:
    """`adaptation` has what a resumed run needs to remesh again, and is empty for a fixed mesh."""
    beside = {f"adaptation/{name}": values for name, values in adaptation.items()}
    for number, conductor in enumerate(layout.conductors if adaptation else []):
        beside[f"electrodes/{number}"] = conductor.facets
    facts = {"axes": layout.geometry.axes, "degree": layout.degree, "d": layout.d}
    _write(path, ranks, "mesh", shares, beside, bool(adaptation), **facts, length_unit=length_unit)


def _arrays_in(group: h5py.Group) -> JsonObject:
    return {k: _arrays_in(v) if isinstance(v, h5py.Group) else v[()] for k, v in group.items()}


def read_mesh(path: Path) -> JsonObject:
    """Its attributes and arrays, with a dict for each group."""
    with opened(path) as file:
        return {**file.attrs, **_arrays_in(file)}


def write_snapshot(
    path: Path, ranks: Ranks, step: int, time: float, adapts: bool, fields: Mapping[str, Share]
) -> None:
    _write(path, ranks, "snapshot", fields, {}, adapts, step=step, time=time)
