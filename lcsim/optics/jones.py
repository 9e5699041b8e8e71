"""Jones matrices: straight rays, and no reflections. In oblique light, Yeh's extended method."""

from collections.abc import Iterable

import numpy as np

from lcsim.optics.waves import Rays, Slab
from lcsim.tensors import Array


def _phasor(angle: Array) -> Array:
    """exp(i angle). NumPy's own is not vectorised."""
    if np.iscomplexobj(angle):
        return _phasor(angle.real) * np.exp(-angle.imag)
    phasor = np.empty(angle.shape, np.result_type(angle, np.complex64))
    phasor.real, phasor.imag = np.cos(angle), np.sin(angle)
    return phasor


def slow_axis(slab: Slab, rays: Rays) -> tuple[Array, Array]:
    """The extraordinary wave's polarisation."""
    p, s, z = slab.axis
    if rays.slant.any():
        sine = (rays.slant.astype(p.dtype) / np.sqrt(slab.across.real)).clip(-1, 1)
        p = p * np.sqrt(1 - sine**2) - z * sine
    length = np.sqrt(p * p + s * s)
    is_void = length < 1e-12
    return (p + is_void) / (length + is_void), s / (length + is_void)


def advance(fields: list[Array], slab: Slab, rays: Rays, reference: Array | None = None) -> Array:
    """Carries fields (2, rays, pixels) through a slab, and returns its retardation in metres.

    Phases count from a wave with kz/k0 = `reference`, or else from each layer's ordinary one.
    """
    ordinary, extraordinary = slab.wavenumbers(rays.slant)
    p, s = slow_axis(slab, rays)
    birefringence = extraordinary - ordinary
    k0_dz = (2 * np.pi * slab.step / rays.wavelength).astype(birefringence.real.dtype)
    gain = _phasor(k0_dz * birefringence) - 1
    if len(gain) == 1:
        for field in fields:
            excess = gain[0] * (p[0] * field[0] + s[0] * field[1])
            field[0] += p[0] * excess
            field[1] += s[0] * excess
    else:
        mixed = gain * p * s
        whole = _product(np.array([[1 + gain * p * p, mixed], [mixed, 1 + gain * s * s]]))
        for field in fields:
            field[:] = whole[:, 0] * field[0] + whole[:, 1] * field[1]
    if reference is not None or np.iscomplexobj(ordinary):
        lag = ordinary - (ordinary.real if reference is None else reference.astype(k0_dz.dtype))
        common = _phasor(k0_dz * lag.sum(axis=0))
        for field in fields:
            field *= common
    return slab.step * birefringence.real.sum(axis=0, dtype=float)


def of_layer(slab: Slab, ray: Rays, reference: float) -> Array:
    """The entries pp, ps = sp and ss of one layer's Jones matrix for one ray, (3, pixels).

    Phases count from a wave with kz/k0 = `reference`.
    """
    k0_dz = 2 * np.pi * slab.step / ray.wavelength.item()
    fast, slow = (_phasor(k0_dz * (kz - reference)) for kz in slab.wavenumbers(ray.slant))
    p, s = slow_axis(slab, ray)
    excess = slow - fast
    along_p = excess * (p * p)
    return np.concatenate([fast + along_p, excess * (p * s), slow - along_p])[:, 0]


def matrix(slabs: Iterable[Slab], rays: Rays, pixels: int) -> Array:
    """The Jones matrices of slabs that the light meets in this order, (rays, pixels, 2, 2)."""
    columns = np.zeros((2, 2, len(rays), pixels), complex)
    columns[0, 0] = columns[1, 1] = 1
    for slab in slabs:
        advance(list(columns), slab, rays)
    return columns.transpose(2, 3, 1, 0)


def _product(matrices: Array) -> Array:
    """Of (2, 2, layers, ...), the first layer acting first. Pairs keep the loop short."""
    while (count := matrices.shape[2]) > 1:
        earlier, later = matrices[:, :, : count - 1 : 2], matrices[:, :, 1::2]
        pairs = later[:, :1] * earlier[:1] + later[:, 1:] * earlier[1:]
        matrices = np.concatenate([pairs, matrices[:, :, 2 * (count // 2) :]], axis=2)
    return matrices[:, :, 0]
