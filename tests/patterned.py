"""One known pattern, and the means to read a file as a user would and follow its advice."""

import re

import numpy as np
import pytest
import yaml

from lcsim.errors import InputError
from lcsim.inputs.cell import nodal
from lcsim.inputs.config.reader import load_config
from lcsim.simulation.setup.case import prepare
from lcsim.tensors import to_matrices

BOX = {"type": "box", "upper": [3, 2, 1], "cells": [3, 2, 1], "unit": "um"}
SECTION = {"type": "rectangle", "plane": "xz", "upper": [3, 2], "cells": [3, 2], "unit": "um"}
# The order of 5CB.
BULK = 0.627
X, Y = (each.ravel() for each in np.meshgrid(np.arange(4.0), np.arange(3.0)))


def angles(x, y):
    return 10 + 5 * y, 30 * x - 7 * y


def from_angles(tilt, twist):
    tilt, twist = np.broadcast_arrays(np.radians(tilt), np.radians(twist))
    return np.stack([np.cos(tilt) * np.cos(twist), np.cos(tilt) * np.sin(twist), np.sin(tilt)], -1)


def known(x, y):
    return from_angles(*angles(x, y))


def tensor(n, order=BULK):
    return np.asarray(order)[..., None, None] * (n[..., :, None] * n[..., None, :] - np.eye(3) / 3)


TILT, TWIST = angles(X, Y)
N = known(X, Y)
Q = tensor(N)
PLACES = {"x": X, "y": Y}
VECTOR = dict(zip(("nx", "ny", "nz"), N.T, strict=True))


def entries(packing, of=Q):
    return {f"Q{e}": of[..., "xyz".index(e[0]), "xyz".index(e[1])] for e in packing.split()}


def table(folder, columns, header=None, separator=","):
    rows = np.column_stack(np.broadcast_arrays(*columns.values()))
    header = separator.join(columns) if header is None else header
    path = folder / f"pattern{len(list(folder.iterdir()))}.csv"
    np.savetxt(path, rows, "%.10g", separator, header=header, comments="", encoding="utf-8")
    return path


class Read:
    def __init__(self, path, mesh=BOX, **keys):
        initial = {"file": str(path), **keys}
        config = {"mesh": mesh, "material": "5CB", "initial": initial, "time": {"steady": True}}
        layout = prepare(load_config(config)).layout
        self.xyz, self.Q = layout.xyz, to_matrices(nodal.initial_values(layout, layout.xyz))
        facts, warnings = nodal.describe_pattern(layout, layout.start.orientation)
        self.facts, self.warnings = "\n".join(facts), "\n".join(warnings)

    def gives(self, director=known, order=BULK):
        return np.allclose(self.Q, tensor(director(*self.xyz.T[:2]), order), atol=1e-3)


def refusal(path, words, **keys):
    with pytest.raises(InputError, match=words) as caught:
        Read(path, **keys)
    return str(caught.value)


def advice(message):
    """The keys that a message offers, as they would be pasted into a config."""
    return [yaml.safe_load(text) for text in re.findall(r"'((?:columns|axes): .*?)'", message)]
