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

# Imported on first use, so that `--help` and a plain `solve` do not wait for pandas or meshio.
_HOMES = {
    "engine.checks": ("adjoint_test", "taylor_test"),
    "engine.errors": ("EvaluationError", "InputError"),
    "engine.inertia": ("SafeguardedInertia",),
    "engine.solve": ("solve",),
    "engine.state": ("Result", "State"),
}

__all__ = [
    "EvaluationError",
    "InputError",
    "Result",
    "SafeguardedInertia",
    "State",
    "__version__",
    "adjoint_test",
    "solve",
    "taylor_test",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
