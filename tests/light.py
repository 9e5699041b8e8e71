"""Cells for the tests of optics, which need no run."""

import numpy as np

from lcsim.optics import Bench, far_field
from lcsim.simulation.setup.initial_state import initial_state

GREEN = 550e-9


def given(size, cells, periodic=True, material=(), **initial):
    """The state of a 1D cell, a cross-section or a box, with lengths in µm."""
    size = np.atleast_1d(size).tolist()
    mesh = {"type": ["interval", "rectangle", "box"][len(size) - 1], "unit": "um"}
    mesh |= {"upper": size, "cells": cells} | ({"plane": "xz"} if len(size) == 2 else {})
    mesh |= {"periodic": ["x", "y"][: len(size) - 1]} if periodic else {}
    indices = {"n_o": 1.5, "n_e": 1.7} | dict(material)
    return initial_state({"mesh": mesh, "material": indices, "initial": initial})


def means(run, **optics):
    return Bench(run, **optics).light().means()


def orders(run, **optics):
    """Those that pass and those that return, each by its numbers."""
    bench = Bench(run, diffracts=True, **{"analyser": "none"} | optics)
    both = far_field.orders(bench), far_field.reflected_orders(bench)
    return [{(r["order_x"], r["order_y"]): r["efficiency"] for r in rows} for rows in both]
