"""Open a run's result.vtu and iterations.pvd in ParaView itself, after moving the folder.

    pvpython tests/paraview_check.py RUN_FOLDER      (Debian, python3-paraview: /usr/bin/python3)

It works on a copy under another name, prints what ParaView sees as JSON, and exits with status 1
if a file is empty or the steps differ in their fields. It needs nothing of inlm_fem.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

from paraview import simple


def describe(reader, time=None):
    reader.UpdatePipeline(time)
    information = reader.GetDataInformation()
    fields = {
        a.GetName(): a.GetRange() for data in (reader.PointData, reader.CellData) for a in data
    }
    return {
        "points": information.GetNumberOfPoints(),
        "cells": information.GetNumberOfCells(),
        "fields": fields,
    }


def inspect(folder):
    result = simple.OpenDataFile(str(folder / "result.vtu"))
    seen = {"paraview": simple.GetParaViewSourceVersion(), "result": describe(result), "steps": {}}
    if (folder / "iterations.pvd").exists():
        series = simple.OpenDataFile(str(folder / "iterations.pvd"))
        times = series.TimestepValues
        times = [times] if isinstance(times, float) else list(times) or [0.0]
        seen["steps"] = {int(time): describe(series, time) for time in times}
    return seen


def main(folder):
    with tempfile.TemporaryDirectory() as elsewhere:
        seen = inspect(Path(shutil.copytree(folder, Path(elsewhere) / "moved here")))
    print(json.dumps(seen, indent=1))
    steps = list(seen["steps"].values())
    filled = all(
        part["cells"] and "coefficient" in part["fields"] for part in [seen["result"], *steps]
    )
    alike = all(step["fields"].keys() == steps[0]["fields"].keys() for step in steps)
    return 0 if filled and alike else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
