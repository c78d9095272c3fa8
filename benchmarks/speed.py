"""Run inlm_fem and its peers side by side: python -m benchmarks.speed [WORKLOAD ...]

Run it on a machine that does nothing else. Peers that are not installed are skipped.
"""

import argparse
import importlib
import json
import pkgutil
import resource
import subprocess
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

from benchmarks import workloads
from benchmarks.harness import ROOT, Skip, Workload

_COLUMNS = ("seconds", "ratio", "error", "PDE solves", "iterations", "peak MB")
_PREPARE = ""


def main() -> int:
    known = _find_workloads()
    listing = "\n".join(f"  {name:16}{workload.title}" for name, workload in known.items())
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.speed",
        description=__doc__,
        epilog=f"workloads:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", metavar="WORKLOAD", help="default: all")
    parser.add_argument("--only", default="", help="run the contenders with this in their name")
    parser.add_argument("--child", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if unknown := set(args.names) - set(known):
        parser.error(f"no workload {', '.join(unknown)}; there are {', '.join(known)}")
    if args.child:
        _run_here(known[args.names[0]], args.child[0], Path(args.child[1]))
        return 0
    failures = [_compare(known[name], args.only) for name in args.names or known]
    return int(any(failures))


def _find_workloads() -> dict[str, Workload]:
    names = [module.name for module in pkgutil.iter_modules(workloads.__path__)]
    modules = [importlib.import_module(f"{workloads.__name__}.{name}") for name in names]
    return {each.name: each for module in modules for each in getattr(module, "WORKLOADS", ())}


def _compare(workload: Workload, only: str) -> bool:
    """Print the workload's table, and return whether anything failed."""
    print(f"\n{workload.name}: {workload.title}", flush=True)
    width = max(map(len, workload.contenders))
    with tempfile.TemporaryDirectory() as folder:
        prepared = _run_apart(workload, _PREPARE, Path(folder)) if workload.prepare else {}
        if "problem" in prepared:
            print(f"  {prepared['problem']}")
            return prepared["failed"]
        print(_line("", width, _COLUMNS, ""), flush=True)
        reference, failed = None, False
        for name in (name for name in workload.contenders if only in name):
            row = _run_apart(workload, name, Path(folder))
            if "problem" in row:
                failed |= row["failed"]
                print(_line(name, width, (), row["problem"]), flush=True)
                continue
            reference = reference or row["seconds"]
            print(_line(name, width, _cells(row, reference), row["note"]), flush=True)
    return failed


def _cells(row: dict, reference: float) -> list[str]:
    values = [row["seconds"], row["seconds"] / reference, row["error"]]
    counts = [row["solves"], row["iterations"], row["peak"] / 1e6]
    return ["-" if value is None else f"{value:#.3g}" for value in values] + [
        "-" if count is None else f"{count:.0f}" for count in counts
    ]


def _line(name: str, width: int, cells: list[str] | tuple[str, ...], note: str) -> str:
    return f"  {name:{width}}{''.join(f'{cell:>12}' for cell in cells)}  {note}".rstrip()


def _run_apart(workload: Workload, contender: str, folder: Path) -> dict:
    command = ["-m", "benchmarks.speed", workload.name, "--child", contender, str(folder)]
    child = subprocess.run([sys.executable, *command], cwd=ROOT, capture_output=True, text=True)
    if child.returncode:
        return {"problem": f"failed ({child.returncode}):\n{child.stderr[-2000:]}", "failed": True}
    return json.loads((folder / "outcome.json").read_text())


def _run_here(workload: Workload, contender: str, folder: Path) -> None:
    row: dict = {}
    try:
        if contender != _PREPARE:
            outcomes = [workload.contenders[contender](folder) for _ in range(workload.repeats)]
            row = asdict(min(outcomes, key=lambda each: each.seconds)) | {"peak": _peak_bytes()}
        elif workload.prepare:
            workload.prepare(folder)
    except Skip as reason:
        row = {"problem": f"skipped: {reason}", "failed": False}
    (folder / "outcome.json").write_text(json.dumps(row, default=float))


def _peak_bytes() -> int:
    """Of this process or of its largest child, whichever is more."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return max(usage.ru_maxrss for usage in usages) * (1 if sys.platform == "darwin" else 1024)


if __name__ == "__main__":
    sys.exit(main())
