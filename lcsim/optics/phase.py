"""The retardation of a cell, and the phase of the light behind the analyser, with whole turns."""

import numpy as np

from lcsim.optics import jones, polarisation
from lcsim.optics.columns import along_straight_rays
from lcsim.optics.medium import Medium
from lcsim.optics.setup import Setup
from lcsim.optics.waves import Rays, cell_slab
from lcsim.tensors import Array

# Behind an analyser that passes less than this, there is no phase but that of rounding.
_DARK = 1e-6
# Where a wave changes its sign the phase leaps by π, which is no lost turn.
_LEAST_LEAP = 1.2 * np.pi


def _twist(medium: Medium) -> Array:
    """How far the director turns about z from the bottom to the top, (pixels,)."""
    total, at_once = np.zeros(medium.order.shape[1]), max(40_000 // medium.order.shape[1], 1)
    for start in range(0, len(medium.order) - 1, at_once):
        x, y, _ = medium.director[:, start : start + at_once + 1]
        doubled = (x + 1j * y) ** 2
        total += np.angle(doubled[1:] * doubled[:-1].conj()).sum(axis=0) / 2
    return total


def _guided(setup: Setup, medium: Medium, rays: Rays, entering: Array) -> Array:
    """The extraordinary and the ordinary part of the light that leaves, (2, 2, rays, pixels), if
    both followed the director and neither lagged."""
    first, last = (
        np.array(jones.slow_axis(cell_slab(setup.substance, medium, layer, rays), rays))[:, 0]
        for layer in (slice(0, 1), slice(-1, None))
    )
    turned = (first[0] + 1j * first[1]) * np.exp(1j * _twist(medium))
    last = last * np.where(last[0] * turned.real + last[1] * turned.imag < 0, -1, 1)
    last = first if setup.is_mirrored else last
    ways = (first, last), (polarisation.orthogonal(first), polarisation.orthogonal(last))
    return np.array([(start * entering).sum(axis=0) * end for start, end in ways])


def _projected(probe: Array, field: Array) -> Array:
    return (probe.conj() * field).sum(axis=-3)


def _lost_turns(steps: Array) -> Array:
    return np.round(steps / (2 * np.pi)) * (np.abs(steps) > _LEAST_LEAP)


def _unwrapped(
    phase: Array, share: Array, lag: Array, power: Array, shape: tuple[int, int]
) -> Array:
    """Along the brightest and smoothest ways from the picture's middle. Of a step from one pixel
    to the next, the part `share` of that of the retardation's `lag` is known with its turns."""
    from scipy.sparse import coo_matrix, csgraph

    def steps(start: Array, end: Array) -> Array:
        return phase[end] - phase[start] - (share[start] + share[end]) / 2 * (lag[end] - lag[start])

    pixels = np.arange(len(phase), dtype=np.int32).reshape(shape)
    start = np.concatenate([pixels[:, :-1].ravel(), pixels[:-1].ravel()])
    end = np.concatenate([pixels[:, 1:].ravel(), pixels[1:].ravel()])
    if not _lost_turns(across := steps(start, end)).any():
        return phase
    brightness = power / power.max()
    roughness = np.abs(np.angle(np.exp(1j * across))) + 0.01
    cost = roughness / (np.minimum(brightness[start], brightness[end]) + 1e-9)
    tree = csgraph.minimum_spanning_tree(coo_matrix((cost, (start, end)), (len(phase),) * 2))
    y, x = np.indices(shape).reshape(2, -1) - (np.array(shape)[:, None] - 1) / 2
    root = int(np.argmin(np.where(brightness > 0.1, np.hypot(x, y), np.inf)))
    parent = csgraph.breadth_first_order(tree, root, directed=False)[1]
    parent[root] = root
    turns = _lost_turns(steps(parent, pixels.ravel()))
    while (parent != root).any():
        turns, parent = turns + turns[parent], parent[parent]
    return phase - 2 * np.pi * turns


def retardation_and_phase(
    setup: Setup, medium: Medium, rays: Rays, shape: tuple[int, int] | None
) -> tuple[Array, Array, bool]:
    """Both as (rays, pixels), in nm and radians, and whether the analyser passed no light, so that
    the phase is of what it blocks. Without a picture's `shape`, the pixels are separate cells."""

    def pooled(values: Array) -> Array:
        return values if shape is None else values.mean(axis=-1, keepdims=True)

    stack = setup.stack
    given = stack.analyser if stack.polariser == "none" else stack.polariser
    entering = polarisation.passed(given, rays, stack.sheets)[0]
    (field,), retardation = along_straight_rays(
        stack, setup.substance, medium, rays, [entering], True
    )
    guided = _guided(setup, medium, rays, entering)
    probe = entering if stack.analyser == "none" else stack.leaving(rays)[0]
    other = polarisation.orthogonal(probe)
    own, others = (pooled(np.abs(_projected(each, field)) ** 2) for each in (probe, other))
    takes_other = is_blocked = own < _DARK * (own + others)
    if stack.analyser == "none" and np.iscomplexobj(entering):
        # What has changed its hand carries the geometric phase.
        takes_other = is_blocked | ((others > own) & (medium.order.shape[1] > 1) & bool(shape))
    elif stack.analyser == "none":
        own, others = (
            pooled((np.abs(_projected(e, guided)) ** 2).sum(axis=0)) for e in (probe, other)
        )
        takes_other = is_blocked | (others > 1.001 * own)
    probe = np.where(takes_other, other, probe)
    slow, fast = _projected(probe, guided)
    if np.isrealobj(probe) and np.isrealobj(entering):
        # A linear analyser at 90° is one at −90°. Take the sense in which the director leads.
        sense = pooled(slow)
        sense = np.where(2 * np.abs(sense) < np.abs(pooled(fast)), pooled(fast), sense)
        probe = probe * np.where(sense < 0, -1, 1)
    # The sum of two waves gains its whole turns with the stronger one.
    excess, slack = np.abs(slow) - np.abs(fast), 0.02 * (np.abs(slow) + np.abs(fast))
    if stack.analyser == polarisation.crossed(stack.polariser, False) != "none" and stack.sheets:
        slack = slack + np.abs(_projected(stack.leaving(rays)[0], entering))  # the sheets' leak
    share = np.where(np.abs(excess) <= slack, 0.5, excess > 0)
    lag = 2 * np.pi * retardation / rays.wavelength * (1 + stack.is_mirrored)
    phase = np.angle(wave := _projected(probe, field)).astype(float)
    phase += 2 * np.pi * np.round((share * lag - phase) / (2 * np.pi))
    if shape and phase.shape[1] > 1:
        each_ray = zip(phase, share, lag, np.abs(wave) ** 2 + 1e-30, strict=True)
        phase = np.array([_unwrapped(*maps, shape) for maps in each_ray])
    return 1e9 * np.abs(retardation), phase, stack.analyser != "none" and bool(is_blocked.all())
