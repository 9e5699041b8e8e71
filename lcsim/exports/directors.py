"""Director files as the optics packages dtmm and Nemaktis read them."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from lcsim.exports.light import directors_and_orders
from lcsim.exports.slab import Slab
from lcsim.results.analysis.grid import SIX_ENTRIES
from lcsim.results.gridded import Fact, Gridded, Piece
from lcsim.results.run import Run
from lcsim.tensors import Array, uniaxial


def for_dtmm(run: Run, index: int, slab: Slab) -> Gridded:
    def pieces() -> Iterator[Piece]:
        for director, order in directors_and_orders(run, index, slab.ticks):
            # dtmm's manual calls the length the order, but its code takes the root of that.
            length = np.nan_to_num(order).clip(0) ** 2
            yield {"director": director * length[:, None], "mask": ~np.isnan(order)}

    facts: dict[str, Fact] = {
        "thickness": np.full(len(slab.ticks[2]), slab.layer / slab.pixel),
        "pixelsize": slab.pixel * 1e3,
        "axes": "indices are z, y, x and the component, at the centres of voxels",
        "units": "x, y and z in um, pixelsize in nm, and each layer's thickness in pixels",
        "length": "the director's is the square of the relative order, as dtmm 0.6.1 takes it",
    }
    return Gridded(slab.placed, [slab.pixel, slab.pixel, slab.layer], pieces(), facts)


class Signs:
    """Turns each director to agree with its neighbour below, or in the first layer beside it."""

    def __init__(self, nx: int, ny: int) -> None:
        self._nx, self._plane, self._done = nx, nx * ny, 0
        # The last layer's worth of points, each at its place within a layer.
        self._kept = np.zeros((self._plane, 3), np.float32)
        self._is_liquid = np.zeros(self._plane, bool)
        # Neighbours in the liquid crystal that still point apart, as around a half defect.
        self.jumps = 0

    def aligned(self, directors: Array, is_liquid: Array) -> Array:
        """Of the grid's next points."""
        start, found = 0, directors.copy()
        while start < len(found):
            done = self._done
            lag = self._plane if done >= self._plane else self._nx if done >= self._nx else 1
            some = slice(start, start + lag - done % lag)
            places = (done + np.arange(len(found[some]))) % self._plane
            cosines = (found[some] * self._kept[(places - lag) % self._plane]).sum(axis=1)
            found[some] *= np.where(cosines < 0, -1, 1)[:, None]
            self._kept[places], self._is_liquid[places] = found[some], is_liquid[some]
            self._count_jumps(places[places % self._nx > 0], 1)
            self._count_jumps(places[places >= self._nx], self._nx)
            start, self._done = start + len(places), done + len(places)
        return found

    def _count_jumps(self, places: Array, lag: int) -> None:
        are_apart = (self._kept[places] * self._kept[places - lag]).sum(axis=1) < 0
        self.jumps += int(
            (are_apart & self._is_liquid[places] & self._is_liquid[places - lag]).sum()
        )


def for_nemaktis(run: Run, index: int, slab: Slab, signs: Signs) -> Gridded:
    def pieces() -> Iterator[Piece]:
        for director, order in directors_and_orders(run, index, slab.ticks):
            is_liquid = ~np.isnan(order)
            yield {
                "n": signs.aligned(director, is_liquid),
                "Q": uniaxial(director, 1.5 * np.nan_to_num(order))[:, *SIX_ENTRIES],
                "domain_mask": np.where(is_liquid, 1.0, -1.0),
            }

    facts = {
        "axes": "x runs fastest, and the first and last points along z lie on the two plates",
        "units": "lengths in um",
        "components": "Q has xx, yy, zz, xy, xz, yz, and is (3nn - I)/2 in the bulk. "
        "n, for a DirectorField, has unit length, and so lacks the order",
    }
    return Gridded(slab.placed, [slab.pixel, slab.pixel, slab.layer], pieces(), facts)


def lines_that_load(program: str, path: Path, indices: str) -> list[str]:
    """`indices` are the arguments no, ne and nhost, which both programs call so."""
    if program == "nemaktis":
        return [
            f"field = nemaktis.QTensorField(vti_file={str(path)!r})",
            f"material = nemaktis.LCMaterial(lc_field=field, {indices})",
        ]
    return [
        f"file = numpy.load({str(path)!r})",
        f"data = dtmm.director2data(file['director'], file['mask'], {indices}, "
        "thickness=file['thickness'])",
        "light = dtmm.illumination_data(file['mask'].shape[1:], wavelengths, "
        "pixelsize=float(file['pixelsize']))",
    ]
