"""The command line. It parses, calls and prints; each command imports what it needs when run."""

import sys
import traceback
from collections.abc import Callable

import typer

import lcsim
from lcsim import parallel
from lcsim.cli import configs, export, fit, inspecting, optics, simulating, stability, verify
from lcsim.errors import LcsimError, Stopped

app = typer.Typer(
    help="Simulate nematic liquid crystals in electric fields. Start with: lcsim init",
    epilog="Exit status: 0 done, 2 bad input, 3 the solver failed, 75 stopped early and resumable.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _add(panel: str, *commands: Callable[..., None]) -> None:
    for command in commands:
        app.command(rich_help_panel=panel)(command)


_add("Set up", configs.init, configs.check, configs.schema, configs.doctor)
_add("Simulate", simulating.run, verify.verify, simulating.convergence, simulating.sweep)
_add("Ask the inverse questions", stability.stability, stability.threshold, fit.fit)
_add("Look at results", inspecting.plot, optics.optics, inspecting.defects)
_add("Look at results", export.export, inspecting.report)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"lcsim {lcsim.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    pass


def main() -> None:
    parallel.use_one_thread()
    for stream in (sys.stdout, sys.stderr):  # a batch job's locale may lack ε
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        app(prog_name="lcsim")
    except LcsimError as error:
        if parallel.is_root():
            label = "" if isinstance(error, Stopped) else "error: "
            print(f"{label}{error}", file=sys.stderr, flush=True)
        sys.exit(error.exit_status)
    except MemoryError:
        print("error: out of memory. Use fewer cells, or ask for more.", file=sys.stderr)
        parallel.abort_others(3)
        sys.exit(3)
    except Exception:
        traceback.print_exc()
        parallel.abort_others(1)
        sys.exit(1)
