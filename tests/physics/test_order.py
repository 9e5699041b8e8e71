"""The scalar order: how far it moves, and holding it fixed."""

import numpy as np
import pytest
from support import K11, cell, last, threshold

import lcsim
from lcsim.errors import InputError

S = 0.6


def helix(**material):
    config = cell(tilt=0, twist="360 * z / 0.4", cells=180)
    return config | {"material": {"name": "E7", "pitch": 4e-7} | material}


def test_a_helix_of_fixed_order_has_franks_energy(simulate):
    run = simulate(helix(fixed_order=True))
    assert np.allclose(run.order(), S, rtol=1e-4) and not run.info["warnings"]
    frank = -5.18e-12 / 2 * (2 * np.pi / 4e-7) ** 2 * 1e-6
    assert last(run, "energy") == pytest.approx(frank, rel=1e-3)


@pytest.mark.slow
def test_a_thick_cell_of_fixed_order_leaves_its_saddle_and_has_franks_slowest_rate(simulate):
    config = cell(tilt=0) | {"material": {"name": "5CB", "fixed_order": True}}
    above, below = (
        simulate(config, mesh__upper=100, boundary__top__potential=float(part * threshold(K11)))
        for part in (1.02, 0.8)
    )
    assert np.abs(above.director()[:, 2]).max() > 0.1
    rate = (1 - 0.8**2) * np.pi**2 * K11 / (0.0777 * 1e-8)
    assert abs(lcsim.stability(below.path, modes=1).rates[0]) == pytest.approx(rate, rel=1e-3)


def test_the_rounding_of_a_fixed_order_is_no_fault_of_the_balance_but_a_loose_solver_is(simulate):
    config = cell(2, tilt=1) | {"material": {"name": "5CB", "fixed_order": True}}
    assert not simulate(config, mesh__upper=200, time={"end": 100}).info["warnings"]
    with pytest.warns(UserWarning, match="energy balance is off"):
        simulate(config, mesh__upper=20, time={"end": 1}, solver__tolerance=1e-4)


def test_another_order_beside_a_fixed_one_is_pointed_out(simulate):
    with pytest.warns(UserWarning, match="anchoring.order: is not the bulk's"):
        simulate(cell(anchoring={"tilt": 5, "order": 0.4}), material__fixed_order=True)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"material__coherence_length": 1e-7}, "Keep coherence_length if defects must move"),
        ({"scheme": "convex_splitting", "time": {"end": 1e-3}}, "needs scheme.type: bdf2"),
        ({"scheme__lump_bulk": False}, "needs scheme.lump_bulk"),
    ],
)
def test_what_would_spoil_a_fixed_order_is_refused(simulate, changes, words):
    with pytest.raises(InputError, match=f"material.fixed_order: .*{words}"):
        simulate(cell(), material__fixed_order=True, **changes)
