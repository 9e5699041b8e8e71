"""Warnings about fitted values: what their standard errors do not show."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from lcsim.studies.fit.least_squares import MOST_EVALUATIONS, Minimum
from lcsim.studies.fit.misfit import Misfit
from lcsim.studies.fit.nuisance import NuisanceAnalysis
from lcsim.studies.fit.steady import SteadyModel
from lcsim.tensors import Array

_CORRELATED = 0.999
# A shift of a value that is worth a warning, if it also exceeds the standard error.
_BIASED = 0.003
# What is held fixed is always uncertain, so it must do more than that to get one.
_DWARFS, _NOTABLE = 2.0, 0.01
# A minimum within so much χ² of the best cannot be ruled out.
_AS_GOOD = 10.0
# A cause explains this part of the residuals, within so many of its usual uncertainties.
_EXPLAINS, _CREDIBLE = 0.7, 40


class FitWarnings:
    def __init__(self, misfit: Misfit, variables: Array, errors: Array) -> None:
        self.misfit, self.unknowns, self.errors = misfit, misfit.unknowns, errors
        self.keys, values = [u.key for u in self.unknowns], misfit.values(variables)
        self._derivatives = misfit.value_derivatives(variables)
        # From a change of a variable to one of its value, as a part. An instrument's do not matter.
        sizes = [np.inf if u.is_calibration else u.magnitude(values[u.key]) for u in self.unknowns]
        self._relative = self._derivatives / sizes

    def about_keys(self, jacobian: Array, correlations: Array) -> Iterator[str]:
        keys, misfit = self.keys, self.misfit
        lengths = np.linalg.norm(jacobian * (misfit.sigmas / misfit.spreads)[:, None], axis=0)
        is_insensitive = lengths < 1e-3 * np.sqrt(len(jacobian)) * np.where(self._relative, 1, 0.01)
        for key in np.array(keys)[is_insensitive]:
            yield (
                f"the data hardly depend on {key}, so they cannot tell its value. Take it out of "
                "--free, or add data that do."
            )
        pairs = combinations(np.flatnonzero(~is_insensitive), 2)
        correlated = [pair for pair in pairs if abs(correlations[pair]) > _CORRELATED]
        for i, j in correlated:
            yield (
                f"the data cannot tell {keys[i]} and {keys[j]} apart: their correlation is "
                f"{correlations[i, j]:.5f}. Measure one of them otherwise, or add data of another "
                "kind."
            )
        is_open = (self.errors * self._relative > 0.5) & ~is_insensitive
        for k in sorted(set(np.flatnonzero(is_open)) - {k for pair in correlated for k in pair}):
            yield f"the data leave {keys[k]} open: its error is of its own size. Add data."

    def about_rivals(self, rivals: list[tuple[Array, float]], rows: int) -> Iterator[str]:
        for variables, ratio in rivals[:1]:
            if (ratio**2 - 1) * max(rows - len(variables), 1) < _AS_GOOD:
                own = self.misfit.described(variables)
                yield (
                    f"a rival minimum fits about as well, with {', '.join(own)}. Add data, such as "
                    "a second wavelength, or give bounds that rule one out."
                )

    def about_mesh(self, shifts: Array | None) -> Iterator[str]:
        """A fit may magnify the mesh's own error."""
        if shifts is None:
            return
        parts = np.abs(shifts) * self._relative * (np.abs(shifts) > self.errors)
        if parts.max() > _BIASED:
            cause, fix = "the mesh shifts", "Double mesh.cells (for a file, raise mesh.refine by 1)"
            if not isinstance(self.misfit.parts[0], SteadyModel):
                cause, fix = "the mesh and the steps shift", f"{fix} and quarter time.tolerance"
            yield (
                f"{cause} {self.keys[parts.argmax()]} by about {parts.max():.1%}, which its "
                f"standard error leaves out. {fix} for a quarter of that."
            )

    def about_causes(self, nuisance: NuisanceAnalysis, share: float) -> Iterator[str]:
        """Of a poor fit, in whose residuals this share is no noise."""
        is_credible = np.abs(nuisance.needed) < _CREDIBLE
        is_likely = is_credible & (nuisance.explained > _EXPLAINS * share**2)
        likely = [nuisance.parameters[k] for k in np.argsort(-nuisance.explained) if is_likely[k]]
        if causes := [f"{each.name} ({each.how_to_free})" for each in likely[:3]]:
            yield f"most of the residuals would go with another {', or another '.join(causes)}."

    def about_nuisance(self, nuisance: NuisanceAnalysis) -> Iterator[str]:
        parts = nuisance.errors * self._relative
        bias = np.abs(nuisance.bias) * nuisance.is_refuted.any()
        dominates = (nuisance.errors > _DWARFS * self.errors) & (parts > _NOTABLE)
        parts *= dominates | (bias > self.errors)
        if not (moved := [k for k in np.argsort(-parts).tolist() if parts[k] > _BIASED]):
            return
        main_causes = list(dict.fromkeys(each for k in moved for each in nuisance.main_causes(k)))
        names = ", ".join(nuisance.parameters[k].name for k in main_causes)
        errors = nuisance.errors * self._derivatives
        sizes = ", ".join(f"{self.keys[k]} by {self.unknowns[k].amount(errors[k])}" for k in moved)
        advice = "Quote the total errors, or say what you know better with --known."
        for own in [nuisance.parameters[k] for k in main_causes if nuisance.is_refuted[k]][:1]:
            advice = f"The data speak against this {own.name}: correct it, or {own.how_to_free}."
        yield f"what is held fixed ({names}) may move {sizes}, beyond the standard errors. {advice}"

    def about_the_end(self, minimum: Minimum) -> Iterator[str]:
        for key in np.array(self.keys)[minimum.is_at_bound]:
            yield f"{key} ended at a bound, so its error means little."
        if not minimum.has_converged:
            yield f"the fit had not converged in {MOST_EVALUATIONS} tries. Start from fitted.yaml."
