"""A planar cell in Oseen–Frank theory. It shares nothing with lcsim."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_bvp, solve_ivp
from scipy.optimize import brentq

EPS0 = 8.8541878128e-12
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(200)


def tilt_and_capacitance(volts, K11, K33, eps_par, eps_perp, thickness):
    """In the middle in degrees, and per area, by first integrals: no pretilt, strong anchoring."""
    kappa, gamma = K33 / K11 - 1, eps_par / eps_perp - 1
    ratio = volts / (np.pi * np.sqrt(K11 / (EPS0 * (eps_par - eps_perp))))
    if ratio <= 1:
        return 0.0, EPS0 * eps_perp / thickness

    def mean(peak, power):
        sine = peak * np.sin(np.pi / 4 * (_NODES + 1)) ** 2
        return _WEIGHTS @ np.sqrt((1 + kappa * sine) * (1 + gamma * sine) ** power / (1 - sine)) / 2

    peak = brentq(lambda p: np.sqrt(1 + gamma * p) * mean(p, -1) - ratio, 0, 1 - 1e-12)
    capacitance = EPS0 * eps_perp / thickness * mean(peak, 1) / mean(peak, -1)
    return np.degrees(np.arcsin(peak**0.5)), capacitance


@dataclass(frozen=True)
class Planar:
    """With a pretilt in degrees, and anchoring of any strength. All else is in SI."""

    K11: float = 11.1e-12
    K33: float = 17.1e-12
    eps_par: float = 19.0
    eps_perp: float = 5.2
    n_o: float = 1.52
    n_e: float = 1.74
    gamma1: float = 0.2
    thickness: float = 5e-6
    pretilt: float = 2.0
    strength: float = np.inf

    def config(self, cells=100, **material):
        """What lcsim is told of it, with the anchoring taken for strong."""
        names = ("K11", "K33", "eps_par", "eps_perp", "n_o", "n_e", "gamma1")
        mesh = {"type": "interval", "upper": round(self.thickness * 1e6, 9), "unit": "um"}
        return {
            "mesh": mesh | {"cells": cells},
            "material": {name: getattr(self, name) for name in names} | {"K22": 6.5e-12} | material,
            "constants": {"volts": 0},
            "initial": {"tilt": self.pretilt},
            "boundary": {
                "bottom": {"potential": 0, "anchoring": "initial"},
                "top": {"potential": "volts", "anchoring": "initial"},
            },
            "time": {"steady": True},
            "optics": {"wavelength": 633e-9, "polariser": 45},
        }

    def _stiffness(self, tilt):
        """Over K11, and its derivative."""
        excess = self.K33 / self.K11 - 1
        return 1 + excess * np.sin(tilt) ** 2, excess * np.sin(2 * tilt)

    def _permittivity(self, tilt):
        return self.eps_perp + (self.eps_par - self.eps_perp) * np.sin(tilt) ** 2

    def _torque(self, tilt, displacement):
        pull = EPS0 * (self.eps_par - self.eps_perp) / self.K11
        return pull * (displacement / self._permittivity(tilt)) ** 2 * np.sin(2 * tilt) / 2

    def _at_rest(self, volts):
        """By collocation, on the lower half of a cell of thickness 1."""
        easy, slack = np.radians(self.pretilt), self.K11 / (self.strength * self.thickness)

        def slopes(z, y, p):
            stiffness, growth = self._stiffness(y[0])
            bend = -(growth * y[1] ** 2 / 2 + self._torque(y[0], p[0])) / stiffness
            return np.array([y[1], bend, p[0] / self._permittivity(y[0])])

        def ends(wall, middle, p):
            held = np.sin(2 * (wall[0] - easy)) / 2 - slack * self._stiffness(wall[0])[0] * wall[1]
            return np.array([held, middle[1], wall[2], middle[2] - volts / 2])

        z = np.linspace(0, 0.5, 80)
        ratio = volts / (np.pi * np.sqrt(self.K11 / (EPS0 * (self.eps_par - self.eps_perp))))
        peak = 1.55 * np.sqrt(max(1 - (0.97 / max(ratio, 0.1)) ** 2, 0))
        tilt = easy + peak * np.tanh(2 * max(ratio, 1) * np.sin(np.pi * z))
        guess = [tilt, np.gradient(tilt, z), volts * z]
        found = solve_bvp(
            slopes,
            ends,
            z,
            guess,
            [volts * self._permittivity(tilt).mean()],
            tol=1e-6,
            max_nodes=20000,
        )
        assert found.success and found.y[0].min() > -1e-6 and found.y[0].max() < np.pi / 2 + 1e-6
        return found.sol((_NODES + 1) / 4)[0]

    def tilts(self, volts):
        """(voltages, places), for `capacitance` and `retardation`."""
        return np.array([self._at_rest(each) for each in volts])

    def switching(self, volts, times, count=400):
        """Likewise in time, from the pretilt, by finite differences and with strong anchoring."""
        z, easy = np.linspace(0, 1, count + 1), np.radians(self.pretilt)

        def rates(t, inner):
            tilt = np.concatenate([[easy], inner, [easy]])
            between, slope = (tilt[1:] + tilt[:-1]) / 2, np.diff(tilt) * count
            stiffness, growth = self._stiffness(between)
            local = self._torque(between, volts / np.mean(1 / self._permittivity(between)))
            local -= growth * slope**2 / 2
            torque = np.diff(stiffness * slope) * count + (local[1:] + local[:-1]) / 2
            return torque * self.K11 / (self.gamma1 * self.thickness**2)

        found = solve_ivp(
            rates,
            (0, max(times)),
            np.full(count - 1, easy),
            "LSODA",
            times,
            rtol=1e-7,
            atol=1e-9,
            lband=1,
            uband=1,
        )
        return np.array([np.interp((_NODES + 1) / 4, z, [easy, *each, easy]) for each in found.y.T])

    def capacitance(self, tilts):
        return EPS0 / self.thickness / (1 / self._permittivity(tilts) @ _WEIGHTS / 2)

    def retardation(self, tilts):
        index = (np.cos(tilts) ** 2 / self.n_e**2 + np.sin(tilts) ** 2 / self.n_o**2) ** -0.5
        return self.thickness * (index - self.n_o) @ _WEIGHTS / 2

    def transmission(self, tilts, wavelength=633e-9):
        """Between crossed polarisers at 45°."""
        return np.sin(np.pi * self.retardation(tilts) / wavelength) ** 2
