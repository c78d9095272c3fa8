"""Nonlinear inverse problems by the inertial Levenberg-Marquardt method.

The names in `__all__` are the public interface. The modules that define them are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from inlm_fem._version import __version__

if TYPE_CHECKING:
    from inlm_fem.engine.checks import adjoint_test, taylor_test
    from inlm_fem.engine.errors import EvaluationError, InputError
    from inlm_fem.engine.inertia import SafeguardedInertia
    from inlm_fem.engine.solve import solve
    from inlm_fem.engine.state import Result, State
    from inlm_fem.io.sensor_model import SensorModel
    from inlm_fem.pde.reconstruction import Reconstruction
    from inlm_fem.workflows.pde_reconstruct import reconstruct
    from inlm_fem.workflows.pde_run import run_case
    from inlm_fem.workflows.pde_simulate import simulate
    from inlm_fem.workflows.pde_sweep import sweep
    from inlm_fem.workflows.sensor_data import simulate_sensors
    from inlm_fem.workflows.sensor_train import Training, train

# Imported on first use, so that `--help` and a plain `solve` do not wait for pandas or meshio.
_HOMES = {
    "engine.checks": ("adjoint_test", "taylor_test"),
    "engine.errors": ("EvaluationError", "InputError"),
    "engine.inertia": ("SafeguardedInertia",),
    "engine.solve": ("solve",),
    "engine.state": ("Result", "State"),
    "io.sensor_model": ("SensorModel",),
    "pde.reconstruction": ("Reconstruction",),
    "workflows.pde_reconstruct": ("reconstruct",),
    "workflows.pde_run": ("run_case",),
    "workflows.pde_simulate": ("simulate",),
    "workflows.pde_sweep": ("sweep",),
    "workflows.sensor_data": ("simulate_sensors",),
    "workflows.sensor_train": ("Training", "train"),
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
    "__version__",
    "adjoint_test",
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
