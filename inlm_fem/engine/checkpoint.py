"""The state on disk: a NumPy archive of plain arrays and one JSON header. No pickle."""

import hashlib
import json
import os
import time
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from inlm_fem.engine.arrays import Array
from inlm_fem.engine.inertia import SafeguardedInertia
from inlm_fem.engine.memory import Snapshot
from inlm_fem.engine.problem import Problem
from inlm_fem.engine.settings import Numbers, Settings
from inlm_fem.engine.state import State
from inlm_fem.support.atomic import atomic_write
from inlm_fem.support.errors import InputError

FORMAT = 2
_VECTORS = ("x", "base", "previous", "start")
_MEMORY = "memory."
# Saving takes at most this share of a run's time.
_TIME_SHARE = 0.05
MOST_DIRECTION_BYTES = 50e6
# Format 1 kept the states of all rules under these names.
_RENAMED = {
    "evaluations": "cost.evaluations",
    "applications": "cost.applications",
    "best_score": "best.score",
    "best_x": "best.x",
    "least_damping": "damping.least",
    "radius": "damping.radius",
    "sizes": "scaling.sizes",
    "gain": "convergence.gain",
}

Identity = dict[str, str | list[float] | None]


class CompleteFingerprint(str):
    """Covers the data, start, bounds, weights and noise level too, so these are not compared.

    It is for callers that compute them from files, with last digits that vary between releases.
    """


def run_identity(problem: Problem, settings: Settings, x0: Array, label: str) -> Identity:
    """What must be the same for a checkpoint to belong to this run."""
    identity: Identity = {"input files or settings": label}
    if not isinstance(label, CompleteFingerprint):
        limits = np.r_[problem.lower, problem.upper]
        limits = np.r_[np.isfinite(limits), np.nan_to_num(limits, posinf=0, neginf=0)]
        identity |= {
            "data": _sketch(problem.data),
            "start": _sketch(x0),
            "bounds": _sketch(limits),
            "y_metric": _sketch(problem.y_metric.apply(np.ones(problem.data.size))),
            "noise_level": _describe(settings.noise_level),
        }
    keys = ("tau", "inertia", "damping", "cg_steps", "cg_tolerance", "seed", "loss", "penalty")
    return identity | {key: _describe(getattr(settings, key)) for key in keys}


def _sketch(vector: Array) -> list[float]:
    """Sums that any edit changes, but not the last bits in which two machines' results differ."""
    weights = np.sin(np.arange(1, vector.size + 1) ** 1.5)
    return [vector.size, float(np.linalg.norm(vector)), float(weights @ vector)]


def _describe(setting: Numbers | SafeguardedInertia | None) -> str | list[float] | None:
    if isinstance(setting, SafeguardedInertia):
        return f"safeguarded {float(setting.alpha)} {float(setting.rho)}"
    if callable(setting):
        return "function"
    if setting is None or isinstance(setting, str):
        return setting
    if np.ndim(setting):
        return hashlib.sha256(np.asarray(setting, dtype="<f8").tobytes()).hexdigest()
    return [float(np.asarray(setting))]


def _same(stored: object, current: object) -> bool:
    if isinstance(stored, list) and isinstance(current, list):
        tolerance = 1e-11 * abs(current[len(current) // 2])
        return bool(np.allclose(stored, current, rtol=0, atol=tolerance))
    return stored == current


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], identity: Identity) -> None:
        self.path = Path(path)
        self._identity = identity
        self._next_save = 0.0
        self._saved: State | None = None

    def load(self) -> State | None:
        """The stored state; None if there is no file. Another run's file is an error."""
        if not self.path.exists():
            return None
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                self._verify(header)
                arrays = {name: archive[name] for name in archive.files}
            return _state(header, arrays)
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{self.path} is damaged or is not a checkpoint; remove it to start afresh"
            ) from error

    def _verify(self, header: dict[str, Any]) -> None:
        if header["format"] > FORMAT:
            raise InputError(
                f"{self.path} has format {header['format']}, but this release reads up to "
                f"{FORMAT}; upgrade inlm_fem"
            )
        stored = header["identity"]
        changed = [key for key, own in self._identity.items() if not _same(stored.get(key), own)]
        if changed:
            raise InputError(
                f"{self.path} belongs to a different run (changed: {', '.join(changed)}); "
                "undo the change, or start afresh elsewhere"
            )

    def save_if_due(self, state: State) -> None:
        if time.monotonic() >= self._next_save:
            self.save(state)

    def save(self, state: State) -> None:
        if state is self._saved:
            return
        began = time.monotonic()
        memory = _affordable(state._memory)
        stored = {key: value for key, value in memory.items() if isinstance(value, np.ndarray)}
        header = {
            "format": FORMAT,
            "identity": self._identity,
            "history": state.history,
            "memory": {key: value for key, value in memory.items() if key not in stored},
        }
        arrays: dict[str, Any] = {name: getattr(state, name) for name in _VECTORS}
        arrays |= {_MEMORY + key: value for key, value in stored.items()}
        with atomic_write(self.path) as file:
            np.savez(
                file,
                header=np.frombuffer(
                    json.dumps(header, default=np.generic.item).encode(), np.uint8
                ),
                **arrays,
            )
        self._saved = state
        self._next_save = began + (time.monotonic() - began) / _TIME_SHARE


def _affordable(memory: Snapshot) -> Snapshot:
    """Without the kept directions, if they are large. A resumed run then finds them anew."""
    directions = [key for key in memory if key.startswith("directions.")]
    if sum(np.asarray(memory[key]).nbytes for key in directions) <= MOST_DIRECTION_BYTES:
        return memory
    return {key: value for key, value in memory.items() if key not in directions}


def _from_format_1(old: dict[str, Any], history: list[dict[str, float]]) -> Snapshot:
    old |= {count: int(old[count]) for count in ("evaluations", "applications")}
    memory = {new: old[name] for name, new in _RENAMED.items() if name in old}
    return memory | {"best.residual_norm": history[int(old["best_iteration"])]["residual_norm"]}


def _state(header: dict[str, Any], arrays: dict[str, Array]) -> State:
    stored = {k.removeprefix(_MEMORY): v for k, v in arrays.items() if k.startswith(_MEMORY)}
    history, memory = header["history"], header["memory"] | stored
    if header["format"] == 1:
        memory = _from_format_1(memory, history)
    last = history[-1]
    return State(
        iteration=last["iteration"],
        residual_norm=last["residual_norm"],
        history=history,
        _memory=memory,
        **{name: arrays[name] for name in _VECTORS},
    )
