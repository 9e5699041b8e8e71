"""Bends between facets that may be corners, or may stand for a curve, and that could matter."""

from dataclasses import dataclass

import numpy as np

from lcsim.mesh.simplices import Geometry
from lcsim.mesh.surfaces import SHARP, Ridges
from lcsim.tensors import Array

# A bend is too slight to matter below so many degrees, or this part of all that its wall turns.
# A sinusoidal groove then has 60 facets a period, and a circle 40.
_SLIGHT, _SLIGHT_PART = 0.2, 0.05


def _turns(normals: Array, wall: Array) -> Array:
    """For each wall, the degrees through which its normal turns, up to 180."""
    dyads = np.zeros((wall.max() + 1, 3, 3))
    np.add.at(dyads, wall, normals[:, :, None] * normals[:, None])
    mean, least = np.linalg.eigh(dyads)[1][..., -1], np.ones(len(dyads))
    np.minimum.at(least, wall, np.abs((normals * mean[wall]).sum(axis=1)))
    return 2 * np.degrees(np.arccos(least))


@dataclass(frozen=True, eq=False)
class Bends:
    places: Array
    degrees: Array
    # The two facets that meet at each.
    pairs: Array

    @classmethod
    def ambiguous(cls, geometry: Geometry, facets: Array, coarse: float = np.inf) -> "Bends":
        """A sharp bend is a corner, and so is one between two flat parts of the unrefined mesh.

        The first `coarse` vertices are that mesh's.
        """
        ridges = Ridges(geometry.points, facets)
        wall = ridges.components(is_mild := ridges.bend <= SHARP)
        turns = _turns(geometry.normals(facets), wall)[wall[ridges.pairs[:, 0]]]
        is_flat = ridges.in_planes(coarse)
        chosen = is_mild & (ridges.bend > (_SLIGHT_PART * turns).clip(_SLIGHT))
        chosen &= ~is_flat[ridges.pairs].all(axis=1)
        places = geometry.points[ridges.corners[chosen]].mean(axis=1)
        return cls(places, ridges.bend[chosen], ridges.pairs[chosen])

    def __len__(self) -> int:
        return len(self.degrees)
