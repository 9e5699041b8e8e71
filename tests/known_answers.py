"""Problems whose answers are known without lcsim, for judging the errors that it states."""

import numpy as np
from oseen_frank import EPS0, Planar, tilt_and_capacitance
from scipy.integrate import quad, solve_bvp
from scipy.optimize import brentq
from scipy.special import ellipk

K11, K22, K33, EPS_PAR, EPS_PERP, GAMMA1 = 6.2e-12, 3.9e-12, 8.2e-12, 18.5, 7.0, 0.0777
# A bulk energy so stiff that the order is fixed, as in Oseen–Frank theory.
STIFF = {"a": -8.67e6, "b": 2.133e9, "c": 1.733e9}
ONE_CONSTANT = {"name": "5CB", "K11": 6e-12, "K22": 6e-12, "K33": 6e-12}


def layer(cells, initial, volts=None, material=None, bottom="initial", top="initial", probe=0.5):
    """1 µm of 5CB at rest."""
    boundary = {"bottom": {"anchoring": bottom}, "top": {"anchoring": top}}
    if volts is not None:
        boundary["bottom"]["potential"], boundary["top"]["potential"] = 0, volts
    return {
        "mesh": {"type": "interval", "cells": cells, "unit": "um"},
        "material": {"name": "5CB", **STIFF, **(material or {})},
        "initial": initial,
        "boundary": boundary,
        "time": {"steady": True},
        "output": {"vtk": False, "probes": {"p": probe}},
    }


def splayed(cells, volts=1.5):
    tilt, capacitance = tilt_and_capacitance(volts, K11, K33, EPS_PAR, EPS_PERP, 1e-6)
    config = layer(cells, {"tilt": "40 * sin(pi * z)"}, volts)
    return config, {"probe_p_tilt": tilt, "capacitance": capacitance}


def with_enlarged_core(cells):
    """A strong field moves the order, and the more so the larger the coherence length."""
    config, answers = splayed(cells, 2.5)
    config["material"]["coherence_length"] = 8e-9
    return config, {"capacitance": answers["capacitance"]}


def twisted(cells):
    return layer(cells, {"twist": "80 * z"}), {"energy": K22 / 2 * np.radians(80) ** 2 / 1e-6}


def hybrid(cells):
    length = quad(lambda a: np.sqrt(K11 * np.cos(a) ** 2 + K33 * np.sin(a) ** 2), 0, np.pi / 2)[0]
    return layer(cells, {"tilt": "90 * z"}), {"energy": length**2 / 2e-6}


def free_helix(cells):
    config = layer(cells, {"twist": "500 * z"}, material={"pitch": 0.7e-6}, top="free", probe=1)
    return config, {"probe_p_twist": 360 / 0.7}


def slipping_helix(cells, strength=2e-5):
    """Three half turns of a helix that wants more, on a weakly anchoring top."""

    def torque(angle):
        elastic = K22 * (angle - 2 * np.pi / 0.6) / 1e-6
        return elastic + strength / 2 * np.sin(2 * (angle - 3 * np.pi))

    top = {"type": "weak", "twist": 0, "strength": strength}
    config = layer(cells, {"twist": "540 * z"}, material={"pitch": 0.6e-6}, top=top, probe=1)
    return config, {"probe_p_twist": np.degrees(brentq(torque, 3 * np.pi, 3.2 * np.pi))}


def decaying_twist(cells, **time):
    """A pure twist obeys the heat equation, however large it is."""
    end = GAMMA1 * 1e-12 / (np.pi**2 * K22)
    config = layer(cells, {"twist": "40 * sin(pi * z)"}) | {"time": {"end": end, **time}}
    return config, {"probe_p_twist": 40 / np.e}


def switching(cells, **time):
    cell, volts, end = Planar(), 3.0, 0.02
    config = cell.config(cells, **STIFF) | {"constants": {"volts": volts}}
    config |= {"time": {"end": end, **time}, "output": {"vtk": False}}
    tilts = cell.switching(volts, [0, end], count=1600)[-1]
    return config, {
        "capacitance": cell.capacitance(tilts),
        "retardation": 1e9 * cell.retardation(tilts),
    }


def harmonic(cells, dimension=2, degree=1):
    """With one constant, a director in a plane has a harmonic angle."""
    a, k = np.radians(60), np.pi * np.sqrt(dimension - 1)
    shape = "sin(pi * x)" + " * sin(pi * y)" * (dimension == 3)
    config = {
        "mesh": {"type": ["rectangle", "box"][dimension - 2], "cells": cells, "unit": "um"},
        "material": ONE_CONSTANT | STIFF,
        "initial": {"tilt": f"60 * {shape} * sinh({k} * z) / sinh({k})"},
        "boundary": {"all": {"anchoring": "initial"}},
        "time": {"steady": True},
        "scheme": {"degree": degree},
        "output": {"vtk": False},
    }
    config["mesh"] |= {"plane": "xz"} if dimension == 2 else {}
    energy = 6e-12 / 2 * a**2 * k / np.tanh(k) / 2 ** (dimension - 1) * 1e-6 ** (dimension - 2)
    return config, {"energy": energy}


def comb(cells, width=2.0, adapt=False):
    """Interdigitated electrodes between glass and a uniform nematic, by conformal mapping."""
    mesh = {"type": "rectangle", "plane": "xz", "lower": [0, -8], "upper": [8, 8], "unit": "um"}
    config = {
        "mesh": mesh | {"cells": [cells, 2 * cells], "periodic": ["x"], "adapt": adapt},
        "material": "5CB",
        "initial": {"twist": 0},
        "dielectrics": {"glass": {"permittivity": 3, "where": "z < 0"}},
        "electrodes": {
            "a": {"side": "glass", "where": f"abs(x - 2) < {width / 2}", "potential": 0},
            "b": {"side": "glass", "where": f"abs(x - 6) < {width / 2}", "potential": 0.001},
        },
        "boundary": {"glass": {"anchoring": "initial"}, "top": {"anchoring": "initial"}},
        "time": {"steady": True},
        "output": {"vtk": False},
    }
    m = np.sin(np.pi / 2 * width / 4) ** 2
    permittivity = EPS0 * (3 + np.sqrt(EPS_PAR * EPS_PERP))
    return config, {"capacitance": permittivity * ellipk(m) / ellipk(1 - m)}


def half_defect(cells, adapt=False):
    """In a disk, the order of a centred +½ defect obeys the radial Ginzburg–Landau equation."""
    a = 60.0  # Q = f/2 [[cos φ, sin φ], [sin φ, −cos φ]], so |Q|² = f²/2

    def slopes(r, y):
        return np.array([y[1], -y[1] / r + y[0] / r**2 - a * y[0] * (1 - y[0] ** 2)])

    r = np.linspace(1e-6, 1, 400)
    guess = [np.tanh(6 * r), 6 / np.cosh(6 * r) ** 2]
    found = solve_bvp(
        slopes,
        lambda p, q: np.array([p[0] - 1e-6 * p[1], q[0] - 1]),
        r,
        guess,
        tol=1e-6,
        max_nodes=50_000,
    )
    assert found.success
    order, slope = found.sol(r := np.linspace(1e-6, 1, 20_001))
    elastic = np.pi / 2 * np.trapezoid(r * slope**2 + order**2 / r, r)
    config = {
        "mesh": {"type": "disk", "radius": 1, "cells": cells, "adapt": adapt},
        "parameters": {"a": -a, "b": 0, "c": 2 * a, "L1": 1, "eps1": 1, "eps2": 0},
        "initial": {"twist": "atan2(y, x) * 90 / pi", "order": "tanh(9 * hypot(x, y)) / tanh(9)"},
        "boundary": {"rim": {"anchoring": {"twist": "atan2(y, x) * 90 / pi"}}},
        "time": {"steady": True},
        "output": {"vtk": False},
    }
    return config, {"elastic": elastic}


def manufactured(cells, steps):
    """The paper's model, forced so that a formula solves it."""
    config = {
        "mesh": {"type": "rectangle", "cells": cells},
        "parameters": {"a": -0.3, "b": -4, "c": 4, "L1": 1, "eps1": 2.5, "eps2": 0.5},
        "constants": {"p": "0.8 * sin(pi*x) * cos(2*y + t)", "q": "0.5 * cos(x*y + 2*t)"},
        "exact": {"Q": [["p", "q"], ["q", "-p"]], "u": "2 * sin(2*x + t) * exp(y/2)"},
        "time": {"end": 0.2, "steps": steps},
        "output": {"vtk": False, "probes": {"p": [0.5, 0.25]}},
    }
    return config, {"probe_p_order": 2 * np.hypot(0.8 * np.cos(0.7), 0.5 * np.cos(0.525))}


def splay_threshold(cells):
    config = layer(cells, {"tilt": 0}, "volts") | {"constants": {"volts": 0}}
    return config, "volts=0:2", np.pi * np.sqrt(K11 / (EPS0 * (EPS_PAR - EPS_PERP)))


def unwinding_threshold(cells):
    """A cholesteric between homeotropic plates stays unwound until d/p = K33 / (2 K22)."""
    config = layer(cells, {"tilt": 90}, material={"pitch": 2e-6})
    return config, "material.pitch=2e-6:0.6e-6", 2e-6 * K22 / K33
