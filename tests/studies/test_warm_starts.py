"""Equilibria from nearby ones, on which the speed of a fit rests."""

from oseen_frank import Planar
from pytest import approx

from lcsim.inputs.config.reader import load_document
from lcsim.studies.equilibria.cell import Cell


def test_each_voltage_is_reached_from_the_last_however_stiff_the_order():
    """With 1 mm between the plates, the bulk energy is 10¹⁰ times stiffer than the elastic one."""
    truth, volts = Planar(thickness=1e-3), [1.2, 1.4, 1.6, 1.8, 2.0]
    cell = Cell(load_document(truth.config(100)), {"constants.volts": 1.1})
    cell.start()
    cell.descend()
    for each, expected in zip(volts, truth.capacitance(truth.tilts(volts)), strict=True):
        state = cell.state
        cell.set({"constants.volts": each})
        cell.load(state)
        assert cell.descend_from_nearby()
        assert cell.row()["capacitance"] == approx(expected, rel=1e-3, abs=0)
