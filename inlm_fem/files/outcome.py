"""The part of ``summary.json`` that both applications share."""

from typing import Any

from inlm_fem.engine.state import Result

_KEYS = ("converged", "stop_reason", "message", "iterations", "residual_norm", "noise_level")


def outcome(result: Result) -> dict[str, Any]:
    return {key: getattr(result, key) for key in _KEYS}
