"""What a fit leaves in its folder."""

import math
from contextlib import suppress
from pathlib import Path

import numpy as np
import yaml

from lcsim.inputs.config.overrides import as_settings, with_overrides
from lcsim.inputs.document import Document, Raw, fold
from lcsim.plots import fit as figures
from lcsim.plots import style
from lcsim.results.files import JsonObject, csv_text, write_text
from lcsim.results.folder import FORMAT_VERSION
from lcsim.studies.equilibria.cases import Values
from lcsim.studies.fit.data import Data, Series
from lcsim.studies.fit.fitter import Fit
from lcsim.studies.fit.misfit import Misfit
from lcsim.studies.unknowns import Unknown, with_values
from lcsim.tensors import Array

_FEWEST_DIGITS, _MOST_DIGITS = 3, 7


def rounded(value: float, error: float) -> str:
    """To the second digit of its error."""
    if not value:
        return "0"
    wanted = _MOST_DIGITS
    if error > 0:
        wanted = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    text = f"{value:#.{min(max(wanted, _FEWEST_DIGITS), _MOST_DIGITS)}g}"
    return text.replace(".e", "e").removesuffix(".")


class Results:
    """The values are rounded once, so that the screen and every file have the same."""

    def __init__(self, misfit: Misfit, fit: Fit) -> None:
        self.misfit, self.fit, self.unknowns = misfit, fit, misfit.unknowns
        self._derivatives = misfit.value_derivatives(fit.variables)
        # Strongly correlated keys need more digits, or the curve would move.
        finest = np.minimum(fit.errors, 10 * fit.errors_alone) * self._derivatives
        self.texts = {
            u.key: rounded(u.value(v) / u.shown.scale, error / abs(u.shown.scale))
            for u, v, error in zip(self.unknowns, fit.variables, finest, strict=True)
        }
        self.values = {
            u.key: float(f"{float(self.texts[u.key]) * u.shown.scale:.14g}") for u in self.unknowns
        }

    def _values_in_si(self, values: Values) -> dict[str, float]:
        return {each.key: values[each.key] / each.si for each in self.unknowns}

    def _in_si(self, changes: Array) -> dict[str, float]:
        pairs = zip(self.unknowns, (changes * self._derivatives).tolist(), strict=True)
        return {each.key: change / each.si for each, change in pairs}

    def _line(self, each: Unknown, k: int) -> str:
        error = each.amount(self.fit.errors[k] * self._derivatives[k])
        total = each.amount(self.fit.total_errors[k] * self._derivatives[k])
        return f"{each.key} = {self.texts[each.key]} ± {error}; total error {total}"

    def record(self) -> JsonObject:
        """Numbers are in SI, and `shown` says how to give them in the user's units."""
        fit, keys, nuisance, texts = self.fit, list(self.values), self.fit.nuisance, self.texts
        return {
            "format_version": FORMAT_VERSION,
            "values": self._values_in_si(self.values),
            "errors": self._in_si(fit.errors),
            "total_errors": self._in_si(fit.total_errors),
            "correlations": {
                key: dict(zip(keys, row, strict=True))
                for key, row in zip(keys, fit.correlations.tolist(), strict=True)
            },
            "shown": {
                u.key: {"value": texts[u.key], "unit": u.shown.unit, "scale": u.shown.scale / u.si}
                for u in self.unknowns
            },
            "held_fixed": {
                each.name: {"step": each.step, "shifts": self._in_si(shifts)}
                for each, shifts in zip(nuisance.parameters, nuisance.shifts.T, strict=True)
            },
            "mesh_shifts": None if fit.mesh_shifts is None else self._in_si(fit.mesh_shifts),
            "rivals": [
                {"values": self._values_in_si(self.misfit.values(own)), "misfit": ratio}
                for own, ratio in fit.rivals
            ],
        }

    def write_config(self, document: Document, path: Path) -> None:
        """With the keys that all files share. The others stand in its comments."""
        shared = [u for u in self.unknowns if not (u.is_calibration or u.scope)]
        fitted = with_values(document, {u.key: self.values[u.key] for u in shared})
        with_units = [u for u in shared if u.is_typed_with_unit]
        typed = {u.key: f"{self.texts[u.key]} {u.shown.unit}" for u in with_units}
        fitted = with_overrides(fitted, as_settings(typed))
        data = _portable(fitted.data, fitted.folder)
        content = yaml.safe_dump(data, sort_keys=False, allow_unicode=True, default_flow_style=None)
        lines = [f"{Path(fitted.name).name}, with {', '.join(self.values)} fitted"]
        lines += [self._line(each, k) for k, each in enumerate(self.unknowns)]
        write_text(path, "".join(f"# {line}\n" for line in lines) + content)

    def write_curves(self, stem: Path) -> None:
        curves, tables, panels = iter(self.fit.model), list[dict[str, Array]](), []
        for data in (part.data for part in self.misfit.parts):
            tables.append(columns := data.given)
            for series, model in zip(data.series, curves, strict=False):
                name = series.label.split(":")[-1]
                columns |= {name: series.values, f"{name}_fit": model}
                columns[f"{name}_residual"] = series.values - model
                panels.append(_panel(data, series, model))
            if len(self.misfit.parts) > 1:
                tables[-1] = {"file": np.full(len(data), data.name)} | columns
        names = list(dict.fromkeys(name for table in tables for name in table))
        rows: list[tuple[object, ...]] = [tuple(names)]
        for table in tables:
            blank = [""] * len(next(iter(table.values())))
            rows += zip(*(table[n].tolist() if n in table else blank for n in names), strict=True)
        write_text(stem.with_suffix(".csv"), csv_text(rows))
        style.save(figures.fit(panels), stem)


def _panel(data: Data, series: Series, model: Array) -> figures.Panel:
    """In the file's units, against what was swept."""
    along, (unit, scale) = data.along, series.shown
    x = data.swept / data.shown_in[along].scale if along else np.arange(1, len(data) + 1)
    curve = 0 * data.lines  # one for each combination of the other settings
    if others := [values for name, values in data.given.items() if name != along]:
        curve = np.unique(np.column_stack(others), axis=0, return_inverse=True)[1].ravel()
    axes = (along, data.shown_in[along].unit) if along else ("row", ""), (series.label, unit)
    return figures.Panel(*axes, x, series.values / scale, model / scale, curve)


def _portable(value: Raw, folder: Path, key: str = "") -> Raw:
    """As a person would type it, and with paths that hold from any folder."""
    if isinstance(value, dict):
        return {_portable(k, folder): _portable(v, folder, fold(k)) for k, v in value.items()}
    if isinstance(value, list):
        return [_portable(each, folder) for each in value]
    if key in ("path", "file", "from") and isinstance(value, str):
        return str((folder / value if (folder / value).exists() else Path(value)).resolve())
    for kind in (int, float) if isinstance(value, str) and key not in ("sheet", "column") else ():
        with suppress(ValueError):
            return kind(value)
    return {"true": True, "false": False}.get(value, value) if isinstance(value, str) else value
