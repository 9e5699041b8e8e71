"""Convergence in space or in time, against a finer run or an exact solution."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path

from lcsim import parallel
from lcsim.inputs.config.overrides import with_overrides
from lcsim.inputs.config.reader import validate
from lcsim.inputs.config.schema import Config
from lcsim.inputs.document import Document
from lcsim.results.analysis.norms import ERRORS, errors_against_exact, errors_against_run
from lcsim.results.files import TableRow, write_table, write_text
from lcsim.results.run import Run
from lcsim.results.study import ConvergenceResult
from lcsim.simulation.invocation import Invocation
from lcsim.simulation.setup.case import prepare
from lcsim.studies import members

COLUMNS = ("level", "size", *ERRORS, *(f"{name}_rate" for name in ERRORS))
TABLE = "convergence.csv"
# An error below this has no rate.
_ROUNDING = 1e-15


@dataclass(frozen=True)
class Plan:
    refine: str
    levels: dict[int, Config]
    reference: tuple[str, Config] | None
    interpolate: bool

    def runs(self) -> dict[str, Config]:
        named = {f"{self.refine}-{level}": config for level, config in self.levels.items()}
        return named | dict([self.reference] if self.reference else [])


def _resolution(base: Config, refine: str, level: int) -> list[str]:
    if refine == "time":
        return [f"time.end={base.time.end!r}", f"time.steps={level}", "time.adaptive=false"]
    if base.mesh.cells:
        cells = [max(1, round(level * count / base.mesh.cells[0])) for count in base.mesh.cells]
        return [f"mesh.cells={cells}"]
    if level & (level - 1):
        problem = (
            f"a mesh from a file is refined by halving, so {level} is no level. Use 1, 2, 4, ..."
        )
        raise base.error(("convergence", "levels"), problem)
    return [f"mesh.refine={base.mesh.refine + level.bit_length() - 1}"]


def plan(document: Document) -> Plan:
    base = validate(document)
    study = base.convergence
    if study is None or study.refine is None:
        raise base.error(("convergence", "in"), "is missing. Give --in space or --in time")
    refine, levels = study.refine, sorted(set(study.levels))
    if not levels:
        raise base.error(("convergence", "levels"), "is missing. Give, say, --levels 10,20,40")
    if base.mesh.adapt:
        problem = (
            "chooses its own mesh, so no level would count. Sweep mesh.adapt.tolerance instead"
        )
        raise base.error(("mesh", "adapt"), problem)
    if base.time.end == 0 and (refine == "time" or study.reference_steps):
        problem = "is 0, so there are no steps to refine or to count. Give a later end"
        raise base.error(("time", "end"), problem)
    if refine == "time" and base.time.steady:
        raise base.error(("time", "steady"), "has no time step to refine. Use --in space")
    if study.reference_steps and base.time.steady:
        problem = "has no meaning beside time.steady, which takes no steps. Leave it out"
        raise base.error(("convergence", "reference_steps"), problem)

    def variant(level: int, *more: str) -> Config:
        quiet = ["output.every=0", "output.interval=null", "output.times=[]", "output.vtk=false"]
        return validate(
            with_overrides(document, [*_resolution(base, refine, level), *quiet, *more])
        )

    reference = None
    if study.reference or not base.exact:
        level = study.reference or 4 * levels[-1]
        if level <= levels[-1]:
            problem = f"{level} is not finer than the level {levels[-1]}. Make it larger"
            raise base.error(("convergence", "reference"), problem)
        name, more = f"{refine}-{level}", []
        if study.reference_steps and refine == "space":
            name += f"-steps-{study.reference_steps}"
            more += _resolution(base, "time", study.reference_steps)
        if study.reference_scheme:
            name += f"-{study.reference_scheme}"
            more += [f"scheme.type={study.reference_scheme}"]
        reference = (name, variant(level, *more))
    return Plan(
        refine,
        {level: variant(level) for level in levels},
        reference,
        study.measure == "interpolate",
    )


def _size(run: Run, refine: str, level: int) -> float:
    """Δt, or h: a grid's spacing along its first direction, else the longest edge."""
    mesh, geometry = run.config.mesh, run.geometry
    if refine == "time":
        return float(run.config.time.dt or 0)
    if mesh.cells:
        return float(2 * mesh.radius if mesh.radius else geometry.extent[0]) / level
    ends = geometry.points[geometry.edges]
    return float(((ends[:, 0] - ends[:, 1]) ** 2).sum(axis=1).max() ** 0.5)


def _measure(study: Plan, folder: Path, level: int) -> TableRow:
    run = Run(folder / f"{study.refine}-{level}")
    if study.reference:
        errors = errors_against_run(run, Run(folder / study.reference[0]), study.interpolate)
    else:
        errors = errors_against_exact(run)
    return {"level": level, "size": _size(run, study.refine, level), **errors}


def _add_rates(rows: list[TableRow]) -> None:
    for coarse, fine in pairwise(rows):
        for name in ERRORS:
            if min(coarse[name], fine[name]) > _ROUNDING:
                fine[f"{name}_rate"] = math.log(coarse[name] / fine[name]) / math.log(
                    coarse["size"] / fine["size"]
                )


def latex_table(rows: list[TableRow], refine: str) -> str:
    def power(value: float) -> str:
        mantissa, exponent = f"{value:.3e}".split("e")
        return rf"${mantissa} \times 10^{{{int(exponent)}}}$"

    heads = [rf"$\|e_{name[0]}\|_{{{name[2]}^{name[3]}}}$ & rate" for name in ERRORS]
    lines = [
        " & ".join(["$h$" if refine == "space" else r"$\Delta t$", *heads]) + r" \\",
        r"\hline",
    ]
    for row in rows:
        rates = [f"{row[f'{name}_rate']:.2f}" if f"{name}_rate" in row else "--" for name in ERRORS]
        cells = [f"{power(row[name])} & {rate}" for name, rate in zip(ERRORS, rates, strict=True)]
        lines.append(" & ".join([power(row["size"]), *cells]) + r" \\")
    begin = r"\begin{tabular}{r" + "rr" * len(ERRORS) + "}"
    return "\n".join([begin, r"\hline", *lines, r"\hline", r"\end{tabular}", ""])


def run_study(call: Invocation, settings: list[str], is_named: bool) -> ConvergenceResult:
    """Do the runs that are missing, and write the tables. A default folder says what is refined."""
    with parallel.together():
        study = plan(call.document(*settings))
    runs = study.runs()
    folder = call.folder if is_named else Path(f"{call.folder}-in-{study.refine}")
    # The finest run is the one that may not fit: better to hear so now than after all the others.
    finest = list(runs.values())[-1]
    prepare(finest, search_path=[folder], in_parts=True)
    for name, config in runs.items():
        if call.overwrite:
            parallel.on_root(partial(members.discard, folder / name))
        members.check_reusable(config, folder / name)
    reference = study.reference[0] if study.reference else None
    facts = {"refine": study.refine, "against": reference or "exact"}
    parallel.on_root(lambda: members.declare(folder, "convergence", TABLE, **facts))
    parallel.on_root(lambda: members.share_mesh(finest, folder))
    for name, config in runs.items():
        call.say(f"run {name}")
        members.complete(config, folder / name, call)
    with parallel.together():
        share = [
            _measure(study, folder, level)
            for level in list(study.levels)[parallel.rank() :: parallel.size()]
        ]
    rows = sorted(
        (row for part in parallel.gather_all(share) for row in part), key=lambda row: row["level"]
    )
    _add_rates(rows)
    table, latex = folder / TABLE, folder / "convergence.tex"
    parallel.on_root(lambda: write_table(table, COLUMNS, rows))
    parallel.on_root(lambda: write_text(latex, latex_table(rows, study.refine)))
    files = [table, latex, *members.plot(folder)]
    return ConvergenceResult(folder, files, [], rows, study.refine, reference)
