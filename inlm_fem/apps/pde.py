"""``python -m inlm_fem.apps.pde``: identify the unknowns of a PDE from readings."""

import json
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from inlm_fem.apps.common import (
    DONE,
    add_commands,
    add_output_options,
    exit_status,
    run_command,
    shell_quoted,
)

if TYPE_CHECKING:
    from inlm_fem.pde.case.file import Case
    from inlm_fem.pde.reconstruction import Reconstruction
    from inlm_fem.report.renderer import Renderer

_COMMAND = "python -m inlm_fem.apps.pde"


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(_parser(), argv)


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="inlm-pde",
        description="Identify the constants and fields of a PDE from readings of its state. "
        "With no command: the paper's coefficient, from 1 % noise.",
    )
    command = add_commands(parser, _demo, "results/demo-001")

    run = command("run", _run, "identify the unknowns of a case file, or of a survey's file")
    _add_case_options(run)
    _add_scheduler(run, "experiments")
    add_output_options(run, "results/CASE-001", resumable=True)

    simulate = command("simulate", _simulate, "write the readings that unknown.truth gives")
    _add_case_options(simulate)
    simulate.add_argument(
        "--noise", type=float, default=0.0, metavar="LEVEL", help="relative: 0.01 is 1 %% (0)"
    )
    simulate.add_argument("--seed", type=int, default=0, help="of the noise (0)")
    add_output_options(simulate, "results/CASE-simulated-001")

    sweep = command("sweep", _sweep, "run a case for each combination of some settings")
    _add_case_options(sweep)
    sweep.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="KEY=A,B",
        help="values to try, as in prior.length=0.1,0.2,0.4; may be repeated",
    )
    _add_scheduler(sweep, "runs")
    add_output_options(sweep, "results/CASE-sweep-001")

    init = command("init", _init, "write a commented case, with its mesh and data, to start from")
    init.add_argument("example", nargs="?", metavar="EXAMPLE", help="which one (heat_loss)")
    init.add_argument("--list", action="store_true", help="name the examples, and write nothing")
    add_output_options(init, "./EXAMPLE", replaceable=False)

    mesh = command("mesh", _mesh, "list what a mesh file holds")
    mesh.add_argument("file", type=Path, metavar="FILE")
    mesh.add_argument("--json", action="store_true", help="print it as JSON")

    paper = command("paper", _paper, "run every PDE experiment of the paper")
    paper.add_argument("--fem", action="store_true", help="with finite elements, not the grid")
    add_output_options(paper, "results/paper-001")
    return parser


def _add_case_options(parser: ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE.toml")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a key, as in solver.inertia=0.6; paths are relative to the case file",
    )


def _add_scheduler(parser: ArgumentParser, work: str) -> None:
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help=f'spread the {work} with Dask: "local" or an address'
    )


def _overrides(arguments: Namespace) -> list[str]:
    scheduler = getattr(arguments, "scheduler", None)
    spread = [f"solver.scheduler={json.dumps(scheduler)}"] if scheduler else []
    return [*arguments.set, *spread]


def _load(arguments: Namespace) -> "Case":
    from inlm_fem.pde.case.file import load_case

    return load_case(arguments.case, _overrides(arguments))


def _renderer(arguments: Namespace) -> "AbstractContextManager[Renderer | None]":
    """Entered before the solver is imported, so that both get ready at the same time."""
    from inlm_fem.report.renderer import Renderer

    return nullcontext() if arguments.no_plots else Renderer(ahead=True)


def _demo(arguments: Namespace) -> int:
    with _renderer(arguments) as renderer:
        from inlm_fem.pde.runs.run import run_demo

        return _conclude(run_demo(renderer, arguments.out, arguments.resume, arguments.overwrite))


def _run(arguments: Namespace) -> int:
    with _renderer(arguments) as renderer:
        from inlm_fem.pde.runs.run import write_run

        folder = arguments.out, arguments.resume, arguments.overwrite
        return _conclude(write_run(arguments.case, _overrides(arguments), renderer, *folder))


def _conclude(found: "Reconstruction") -> int:
    from inlm_fem.report.progress import note

    summary, result = found.summary, found.result
    noise = "" if result.noise_level is None else f" (noise level {result.noise_level:.4g})"
    lines = {
        "stopped": f"{result.stop_reason}, after {result.iterations} iterations "
        f"and {summary['seconds']['solve']:.2f} s",
        "residual norm": f"{result.residual_norm:.4g}{noise}",
        "RMSE": f"{summary['rmse']:.4g}",
    }
    if "relative_rms" in summary:
        lines["RMSE"] += f" of the log, {100 * summary['relative_rms']:.2f} %"
        lines["chi-square"] = "no errors given" if not summary["chi2"] else f"{summary['chi2']:.3g}"
    if "held_out_rmse" in summary:
        lines["held-out RMSE"] = f"{summary['held_out_rmse']:.4g}"
    if "relative_error" in summary:
        lines["relative error"] = f"{summary['relative_error']:.4f}" + " (of the log)" * found.log
    for name, factor in found._errors("error_factor").items():
        lines[name] = f"{factor:.4f} (typical, between result and truth)"
    if "inclusions" in summary:
        lines["inclusions"] = str(len(summary["inclusions"]))
    print(result.message)
    for name, text in [*found._found().items(), *lines.items(), ("results", found.folder)]:
        print(f"  {name:<15} {text}")
    for warning in summary["warnings"]:
        note(f"warning: {warning}")
    return exit_status(result.converged)


def _simulate(arguments: Namespace) -> int:
    from inlm_fem.pde.runs.simulate import write_simulation
    from inlm_fem.report.progress import note

    simulation, data_file = write_simulation(
        _load(arguments), arguments.noise, arguments.seed, arguments.out, arguments.overwrite
    )
    for text in simulation.notes:
        note(f"note: {text}")
    noise = f", with noise of sigma = {simulation.sigma:.6g}" if simulation.sigma else ""
    print(f"Simulated readings are in {data_file}{noise}")
    return DONE


def _sweep(arguments: Namespace) -> int:
    from inlm_fem.pde.runs.sweep import describe, parse_variations, write_sweep

    rows, path = write_sweep(
        _load(arguments), parse_variations(arguments.vary), arguments.out, arguments.overwrite
    )
    print(f"{describe(rows)}\nThe table is in {path}")
    return exit_status(all(row["converged"] for row in rows))


def _init(arguments: Namespace) -> int:
    from inlm_fem.pde.runs.examples import DEFAULT_EXAMPLE, copy_example, examples

    if arguments.list:
        for name, path in examples().items():
            headline = path.read_text(encoding="utf-8").partition("\n")[0].strip('#" ')
            print(f"{name:<16}{headline}")
        return DONE
    path = copy_example(arguments.example or DEFAULT_EXAMPLE, arguments.out)
    runner = f"{_COMMAND} run" if path.suffix == ".toml" else "python"
    print(f"Wrote {path}. Run it with\n  {runner} {shell_quoted(path)}")
    return DONE


def _mesh(arguments: Namespace) -> int:
    from inlm_fem.meshes.reading.reader import describe_mesh, format_description

    description = describe_mesh(arguments.file)
    print(json.dumps(description, indent=2) if arguments.json else format_description(description))
    return DONE


def _paper(arguments: Namespace) -> int:
    from inlm_fem.pde.paper.study import run_paper_study

    options = {
        "out": arguments.out,
        "overwrite": arguments.overwrite,
        "plots": not arguments.no_plots,
    }
    print(run_paper_study(fem=arguments.fem, **options).describe())
    return DONE


if __name__ == "__main__":
    sys.exit(main())
