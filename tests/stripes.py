"""Periodic thresholds in Oseen–Frank theory, by a sine series. It shares nothing with lcsim."""

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import minimize_scalar

MU0 = 1.25663706212e-6


def magnetic_threshold(period, K11, K22, K33, delta_chi, thickness, azimuth, pitch=np.inf):
    """B along z, for a strongly anchored planar cell or helix, with the wave vector along x.

    The director is at φ = azimuth + q z from x. If it twists by a and tilts by w, then splay is
    w′ − sin φ ∂x a, twist changes by a′ + sin φ ∂x w, and bend is (cos φ ∂x a + q w, cos φ ∂x w).
    """
    nodes, weights = np.polynomial.legendre.leggauss(300)
    z, k, q = thickness * (nodes[:, None] + 1) / 2, 2 * np.pi / period, 2 * np.pi / pitch
    waves = np.pi / thickness * np.arange(1, 61)
    sines, slopes = np.sin(waves * z), waves * np.cos(waves * z)
    (a, da), (w, dw) = ([np.kron(own, f) for f in (sines, slopes)] for own in np.eye(2))
    sin, cos = (1j * k * f(np.radians(azimuth) + q * z) for f in (np.sin, np.cos))

    def square(f):
        return f.conj().T @ (weights[:, None] * f)

    elastic = K11 * square(dw - sin * a) + K22 * square(da + sin * w)
    elastic += K33 * (square(cos * a + q * w) + square(cos * w))
    return np.sqrt(MU0 / delta_chi / eigh(square(w), elastic, eigvals_only=True)[-1])


def least(threshold, low, high):
    """The least value of a function of the period, and that period."""
    found = minimize_scalar(lambda s: threshold(np.exp(s)), bounds=np.log([low, high]))
    return found.fun, np.exp(found.x)
