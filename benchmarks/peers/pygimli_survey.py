"""pyGIMLi on a survey file, with rows 0, 10, 20, ... predicted instead of fitted.

    python pygimli_survey.py FILE defaults|tuned OUT.json

Both settings take an error of 3 %. `tuned` is how pyGIMLi's own examples treat these files.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pygimli as pg
import pygimli.meshtools as mt
from pygimli.physics import ert

_CLOSED = ("hollow_limetree", "trunk")
_TUNED = {"bedrock": {"lam": 30, "zWeight": 0.15}}


def _mesh(name: str, data: pg.DataContainerERT, is_tuned: bool) -> pg.Mesh:
    if name in _CLOSED:  # It has no default for a closed body.
        corners = np.array(data.sensors())[:, :2]
        rim = mt.createPolygon(corners, isClosed=True, addNodes=3, interpolate="spline")
        return mt.createMesh(rim, quality=34.3, area=2e-4, smooth=[10, 1])
    if is_tuned and name == "bedrock":
        return mt.createParaMesh(data, paraDepth=70, paraMaxCellSize=1000, quality=34.2)
    if is_tuned and name == "lake":
        shape = mt.createParaMeshPLC(data, paraDepth=20, boundary=1)
        shores = (shape.findNearestNode(data.sensor(number)) for number in (1, 46))
        shape.createEdge(*map(shape.node, shores), marker=-1)
        shape.addRegionMarker([50, -0.1], marker=3)
        return mt.createMesh(shape, quality=34.2)
    return ert.createInversionMesh(data)


def main(file: str, setting: str, out: str) -> None:
    began, cpu = time.perf_counter(), time.process_time()
    name, is_tuned = Path(file).stem, setting == "tuned"
    data = pg.DataContainerERT(file)
    mesh, is_closed = _mesh(name, data, is_tuned), name in _CLOSED
    if is_closed:
        data["k"] = ert.createGeometricFactors(data, mesh=mesh, numerical=True)
    else:
        is_numerical = np.ptp(np.array(data.sensors())[:, 1:], axis=0).any() and not is_tuned
        data["k"] = ert.createGeometricFactors(data, numerical=bool(is_numerical))
    if not data.allNonZero("rhoa"):
        data["rhoa"] = data["k"] * (data["r"] if data.allNonZero("r") else data["u"] / data["i"])
    data["err"] = np.full(data.size(), 0.03)
    fitted = pg.DataContainerERT(data)
    fitted.remove(np.arange(data.size()) % 10 == 0)
    manager = ert.ERTManager(fitted, sr=not is_closed)
    manager.setMesh(mesh)
    manager.fop._core.setThreadCount(1)  # Its own choice on two cores is none.
    if name == "lake" and is_tuned:
        manager.inv.setRegularization(3, single=False)
    model = manager.invert(**(_TUNED.get(name, {}) if is_tuned else {}))
    seconds, cpu_seconds = time.perf_counter() - began, time.process_time() - cpu

    everything = ert.ERTModelling(sr=not is_closed)
    everything.setData(data)
    everything.setMesh(mesh)
    everything.mesh()
    misses = np.log(np.array(everything.response(manager.inv.model)) / np.array(data["rhoa"]))
    facts = {
        "seconds": seconds,
        "cpu_seconds": cpu_seconds,
        "held_out": float(np.sqrt(np.mean(misses[::10] ** 2))),
        "chi2": manager.inv.chi2(),
        "iterations": len(manager.inv.chi2History) - 1,
        "centres": np.array(manager.paraDomain.cellCenters())[:, :2].tolist(),
        "resistivity": np.array(model).tolist(),
    }
    Path(out).write_text(json.dumps(facts))


if __name__ == "__main__":
    main(*sys.argv[1:])
