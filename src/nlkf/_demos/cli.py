"""The nlkf command."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

import numpy as np

from .. import __version__, _core
from .._base.extras import require
from .._codegen import emit, libraries, native
from .._codegen.derivatives import Variables
from .._core.space import Space

DEMOS = {  # each with its default number of tracks
    "reentry": 10_000,
    "quartic": 4000,
    "hamasaki": 1000,
    "bouc-wen": 200,
    "rocket": 1,
    "manoeuvre": 1000,
    "growth": 500,
}


def _backend() -> str:
    if native.tape_is_forced():
        return "tape interpreter (NLKF_BACKEND=tape)"
    variables = Variables.make(Space(1), 2)
    try:
        native.compile_routines([variables.record(variables.x.exp())], _core.target.lanes)
    except libraries.CompileError as error:
        return f"tape interpreter ({error})"
    maths = "glibc's vector maths" if emit.vector_symbol("log", _core.target) else "scalar maths"
    return f"compiled C ({' '.join(libraries.compiler())}, {maths})"


def _info() -> None:
    usable = ", ".join(name for name, target in _core.TARGETS.items() if target.available)
    print(f"nlkf {__version__}, Python {sys.version.split()[0]}, NumPy {np.__version__}")
    print(f"vector width: {_core.target.lanes} ({_core.target.name}; NLKF_SIMD can choose among {usable})")
    print(f"model back end: {(backend := _backend())}")
    if not _core.has_recorder():
        print("recorded rows: no, as nlkf was built without a C++ compiler; install one, and nlkf again")
    else:
        print(f"recorded rows: {'no, as models are not compiled' if backend.startswith('tape') else 'yes'}")


def _demo(problem: str, tracks: int | None, seed: int, output: Path | None) -> None:
    output = output or Path(f"{problem}.png")
    if not output.parent.is_dir():
        raise OSError(f"--output is in {str(output.parent)!r}, which is not a folder")
    demo = import_module(f"nlkf._demos.{problem.replace('-', '_')}")
    outcome = demo.run(tracks or DEMOS[problem], seed)
    print(demo.report(outcome), flush=True)
    try:
        figure = require("matplotlib.figure", "plot").Figure(figsize=(11, 7), layout="constrained")
    except ImportError as error:
        print(f"\nNo figure was drawn, as {error}.", file=sys.stderr)
        return
    demo.draw(outcome, figure)
    figure.savefig(output, dpi=110)
    print(f"\nThe figure is in {output}")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="nlkf", description="Nonlinear Kalman filters and smoothers.")
    parser.add_argument("--version", action="version", version=f"nlkf {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("info", help="print the vector width, the model back end, and whether rows can be recorded")
    demo = commands.add_parser("demo", help="run a classic problem: print its table and draw its figure")
    demo.add_argument("problem", nargs="?", default="reentry", choices=DEMOS, type=lambda name: name.replace("_", "-"))
    demo.add_argument("--tracks", type=int, help="the number of Monte Carlo runs")
    demo.add_argument("--seed", type=int, default=0)
    demo.add_argument("--output", type=Path, help="where to draw the figure (default: PROBLEM.png)")
    options = parser.parse_args(arguments)
    if options.command == "demo" and (options.seed < 0 or (options.tracks is not None and options.tracks < 1)):
        demo.error("--tracks must be at least 1, and --seed at least 0")
    try:
        if options.command == "info":
            _info()
        else:
            _demo(options.problem, options.tracks, options.seed, options.output)
    except (OSError, ValueError) as error:
        print(f"nlkf: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
