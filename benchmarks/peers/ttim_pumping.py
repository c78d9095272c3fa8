"""TTim's calibration of a pumping test. Runs under a Python that has TTim.

    python ttim_pumping.py CASE READINGS.csv RESULT.json

The starts are those of our case files. A first run compiles TTim's functions, and is not counted.
"""

import json
import sys
import time

import numpy as np
import ttim


def calibrate(case: str, path: str) -> dict:
    began = time.perf_counter()
    r, t, drawdown = np.loadtxt(path, delimiter=",", skiprows=1).T
    aquifer = {"kaq": 10, "Saq": 1e-4, "tmin": t.min(), "tmax": t.max()}
    if case == "dalem":
        model = ttim.ModelMaq(z=[0, -8, -45], c=1000, topboundary="semi", **aquifer)
        ttim.Well(model, rw=0.1, tsandQ=[(0, 761)])
    else:
        model = ttim.ModelMaq(z=[-18, -25], **aquifer)
        ttim.Well(model, rw=0.2, tsandQ=[(0, 788)])
    model.solve(silent=True)
    calibration = ttim.Calibrate(model)
    calibration.set_parameter(name="kaq", layers=0, initial=10)
    calibration.set_parameter(name="Saq", layers=0, initial=1e-4)
    if case == "dalem":  # With no bound, the resistance runs off to a negative value.
        calibration.set_parameter(name="c", layers=0, initial=1000, pmin=0)
    for radius in np.unique(r):
        own = r == radius
        calibration.series(name=f"{radius}", x=radius, y=0, layer=0, t=t[own], h=-drawdown[own])
    calibration.fit(report=False, printdot=False)
    seconds = time.perf_counter() - began
    values = ", ".join(f"{value:.4g}" for value in calibration.parameters["optimal"])
    return {"seconds": seconds, "error": float(calibration.rmse()), "note": values}


if __name__ == "__main__":
    runs = [calibrate(*sys.argv[1:3]) for _ in range(4)][1:]
    with open(sys.argv[3], "w") as file:
        json.dump(min(runs, key=lambda run: run["seconds"]), file)
