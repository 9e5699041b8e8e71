"""One HTML page about a run, with every picture inside it."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from pathlib import Path
from string import Template

from matplotlib.figure import Figure

from lcsim.optics import Bench
from lcsim.plots import optics, style
from lcsim.plots.fields import view_of
from lcsim.plots.histories import all_histories
from lcsim.plots.runs import default_panels, frames, spread
from lcsim.results.analysis import description, verification
from lcsim.results.files import write_text
from lcsim.results.run import Run

_MOST_FRAMES = 41
_NOT_COVERED = "<p>They do not cover this model. The energy balance above is this run's check.</p>"
_HEADINGS = {"energy": "Energy budget", "extremes": "The size of Q", "probes": "Probes"}
_HEADINGS |= {
    "mesh": "The mesh",
    "flow": "The flow",
    "velocity": "Velocity",
    "pressure": "Pressure",
}


def _image(png: bytes, text: str, hidden: bool = False) -> str:
    data = base64.b64encode(png).decode()
    return f'<img alt="{escape(text)}"{" hidden" * hidden} src="data:image/png;base64,{data}">'


def _table(rows: Iterable[Sequence[str]], heads: Sequence[str] = ()) -> str:
    lines = ["".join(f"<th>{escape(head)}</th>" for head in heads)] * bool(heads)
    lines += ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows)
    return "<table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def _figures(run: Run, plane: str | None) -> dict[str, Figure]:
    named = all_histories(run)
    if run.has_velocity:
        named |= view_of(run, panels := default_panels(run), plane).of_flow(panels)
    figures = {_HEADINGS[name]: drawn for name, drawn in named.items()}
    material = run.config.material
    if material and material.n_o and material.n_e and run.axes in ((0, 2), (0, 1, 2)):
        bench = Bench(run) if run.config.optics else Bench(run, wavelength="white")
        draw = optics.micrograph if run.dimension == 3 else optics.profile
        figures["Between the polarisers"] = draw(bench, bench.light(), -1)
    return figures


def _errors(run: Run) -> str:
    if not (found := verification.verification_of(run)):
        return "<p>They have not been measured. <code>lcsim verify</code> does that.</p>"
    heads, rows = verification.error_table(found)
    lines = [f"<p>{escape(line)}</p>" for line in verification.advice(found)]
    lines += [f'<p class="warning">{escape(each)}</p>' for each in found["warnings"]]
    return "\n".join([f"<p>{escape(found['verdict'])}</p>", _table(rows, heads), *lines])


def write_report(run: Run, path: Path, plane: str | None = None) -> None:
    indices, info = spread(run, _MOST_FRAMES), run.info
    pictures = zip(indices, frames(run, indices, plane, dpi=100), strict=True)
    hypotheses = description.hypothesis_rows(run.config)
    notes = [*info["warnings"], *filter(None, [info.get("message")])]
    if (verified := verification.verification_of(run)).get("different_state"):
        notes.insert(0, verified["verdict"])
    software = ", ".join(f"{name} {version}" for name, version in info["versions"].items())
    page = Template(
        resources.files(__package__).joinpath("report.html").read_text("utf-8")
    ).substitute(
        title=escape(run.path.resolve().name),
        provenance=escape(
            f"Started {info['started']} on {info['ranks']} rank(s); {run.status}. {software}."
        ),
        warnings="\n".join(f'<p class="warning">{escape(note)}</p>' for note in notes),
        outcome=_table(description.outcome(run)),
        errors=_errors(run),
        last=len(indices) - 1,
        frames="\n".join(
            _image(png, style.moment(run, i).replace("$", ""), i != indices[-1])
            for i, png in pictures
        ),
        figures="\n".join(
            f"<h2>{name}</h2>\n{_image(style.render(drawn, dpi=130), name)}"
            for name, drawn in _figures(run, plane).items()
        ),
        hypotheses=(_table(hypotheses) if hypotheses else _NOT_COVERED)
        + "".join(f"<p>{escape(n)}</p>" for n in info.get("notes", [])),
        read=_table((name, "; ".join(facts)) for name, facts in info.get("read", {}).items()),
        config=escape(run.folder.config.read_text("utf-8")),
    )
    write_text(path, page)
