"""Linear prediction (an autoregressive fit) of the first guess for a fixed step.

A polynomial of high degree would suit the smooth part of the motion, but it amplifies the
alternating part that the midpoint rule leaves. So the weights are learnt instead: those with which
earlier changes best gave the last change are applied one step on.
"""

import numpy as np

from lcsim.numerics.fem.domain import Domain
from lcsim.tensors import Array

_CHANGES = 8
_SAMPLED_NODES = 60
_MOST_GROWTH = 3


class Predictor:
    def __init__(self, domain: Domain, components: int) -> None:
        self.domain, self.count = domain, 0
        self._changes = np.zeros((_CHANGES, domain.size * components))
        # The fit looks at a few nodes only, and at the same ones on any number of ranks.
        total = domain.layout.node_count
        sampled = np.unique(np.random.default_rng(0).integers(total, size=_SAMPLED_NODES))
        self._nodes = np.flatnonzero(np.isin(domain.ids[: domain.owned], sampled))
        self._places = np.searchsorted(sampled, domain.ids[self._nodes])
        self._samples = np.zeros((_CHANGES + 1, len(sampled), components))

    def reset(self) -> None:
        self.count = 0

    def learn(self, new: Array, old: Array) -> None:
        change = self._changes[self.count % _CHANGES].reshape(new.shape)
        np.subtract(new, old, out=change)
        sample = np.zeros(self._samples.shape[1:])
        sample[self._places] = change[self._nodes]
        self._samples[1:] = self._samples[:-1]
        self._samples[0] = self.domain.sum(sample)
        self.count += 1

    def predict(self, old: Array, out: Array) -> None:
        used = min(self.count - 1, _CHANGES)
        if used < 3:
            newest_first = np.array([[], [1.0], [2.0, -1.0], [2.0, -1.0]][self.count])
        else:
            samples = self._samples[: used + 1].reshape(used + 1, -1)
            newest_first = np.linalg.lstsq(samples[1:].T, samples[0], rcond=1e-10)[0]
            # A kink in the data gives wild weights, and a wild guess may find a false solution.
            if np.abs(newest_first @ samples[:-1]).max() > _MOST_GROWTH * np.abs(samples[:2]).max():
                newest_first = np.ones(1)
        weights = np.zeros(_CHANGES)
        weights[(self.count - 1 - np.arange(len(newest_first))) % _CHANGES] = newest_first
        np.dot(weights, self._changes, out=out.ravel())
        out += old
