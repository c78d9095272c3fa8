"""Nonlinear inverse problems by the inertial Levenberg-Marquardt method.

The names in `__all__` are the public interface. The modules that define them are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from inlm_fem._version import __version__

if TYPE_CHECKING:
    from inlm_fem.engine.checks import adjoint_test, taylor_test
    from inlm_fem.engine.inertia import SafeguardedInertia
    from inlm_fem.engine.solve import solve
    from inlm_fem.engine.state import Result, State
    from inlm_fem.pde.identify import Unknown, identify
    from inlm_fem.pde.reconstruction import Reconstruction
    from inlm_fem.pde.runs.reconstruct import reconstruct
    from inlm_fem.pde.runs.run import run_case
    from inlm_fem.pde.runs.simulate import simulate
    from inlm_fem.pde.runs.sweep import sweep
    from inlm_fem.sensor.data.provide import simulate_sensors
    from inlm_fem.sensor.model_file import SensorModel
    from inlm_fem.sensor.train import Training, train
    from inlm_fem.support.errors import EvaluationError, InputError

# Imported on first use, so that `--help` and a plain `solve` do not wait for pandas or meshio.
_HOMES = {
    "engine.checks": ("adjoint_test", "taylor_test"),
    "support.errors": ("EvaluationError", "InputError"),
    "engine.inertia": ("SafeguardedInertia",),
    "engine.solve": ("solve",),
    "engine.state": ("Result", "State"),
    "sensor.model_file": ("SensorModel",),
    "pde.identify": ("Unknown", "identify"),
    "pde.reconstruction": ("Reconstruction",),
    "pde.runs.reconstruct": ("reconstruct",),
    "pde.runs.run": ("run_case",),
    "pde.runs.simulate": ("simulate",),
    "pde.runs.sweep": ("sweep",),
    "sensor.data.provide": ("simulate_sensors",),
    "sensor.train": ("Training", "train"),
}

__all__ = [
    "EvaluationError",
    "InputError",
    "Reconstruction",
    "Result",
    "SafeguardedInertia",
    "SensorModel",
    "State",
    "Training",
    "Unknown",
    "__version__",
    "adjoint_test",
    "identify",
    "reconstruct",
    "run_case",
    "simulate",
    "simulate_sensors",
    "solve",
    "sweep",
    "taylor_test",
    "train",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
