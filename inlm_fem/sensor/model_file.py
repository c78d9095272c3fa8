"""A trained sensor model: its predictions for a table, and its file `model.json`."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import numpy as np

from inlm_fem.engine.arrays import Array
from inlm_fem.files.json_files import read_json, write_json
from inlm_fem.sensor.activation import Identity, Saturating, Tanh
from inlm_fem.sensor.blocks import Scaling
from inlm_fem.sensor.data.sources import Markers, as_markers, open_source
from inlm_fem.sensor.network import Network
from inlm_fem.sensor.predictor import Predictor
from inlm_fem.support.errors import InputError

_ACTIVATIONS = {"saturating": Saturating, "tanh": Tanh, "identity": Identity}


class SensorModel:
    """Predicts the column `target` from the columns `inputs`. Made by `train` or `load`."""

    def __init__(
        self, predictor: Predictor, names: list[str], missing: Markers, ranges: Array
    ) -> None:
        self._predictor, self._missing, self._ranges = predictor, missing, ranges
        self.inputs, self.target = names[:-1], names[-1]

    def __repr__(self) -> str:
        hidden = list(self._predictor.network.hidden)
        return f"SensorModel(target={self.target!r}, inputs={self.inputs!r}, hidden={hidden})"

    def predict(self, data: Any, *, missing: Any = None) -> Array:
        """A value for each row of a file or DataFrame; NaN where an input is missing.

        The markers of missing readings that training was given hold here too.
        """
        source = open_source(data, self._markers(missing), self.inputs)
        return self._predictor(source.columns(self.inputs))

    def save(self, path: str | os.PathLike[str]) -> None:
        network, scaling = self._predictor.network, self._predictor.scaling
        names = {kind: name for name, kind in _ACTIVATIONS.items()}
        layers = network.layers(self._predictor.weights)
        content = {
            "target": self.target,
            "inputs": self.inputs,
            "missing": self._missing,
            "input_ranges": self._ranges,
            "scaling": {"offset": scaling.offset, "scale": scaling.scale},
            "layers": [
                {
                    "weights": layer[:, :-1],
                    "bias": layer[:, -1],
                    "activation": {"name": names[type(activation)], **asdict(activation)},
                }
                for layer, activation in zip(layers, network.activations, strict=True)
            ],
        }
        write_json(Path(path), content)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """From a `model.json`, or from the folder of a run."""
        file = model_file(path)
        content = read_json(file)
        try:
            names = [*_list(content["inputs"]), content["target"]]
            if len(names) < 2 or not all(isinstance(name, str) for name in names):
                raise ValueError("'target' and 'inputs' must name columns")
            ranges = _numbers(content, "input_ranges", (len(names) - 1, 2))
            predictor = _predictor(content, len(names) - 1)
            return cls(predictor, names, as_markers(content["missing"]), ranges)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise InputError(
                f"{file}: not a sensor model, or a damaged one ({cause}). Give the model.json "
                "that `train` wrote"
            ) from None

    def _markers(self, missing: Any) -> Markers:
        return (*self._missing, *as_markers(missing))


def model_file(path: str | os.PathLike[str]) -> Path:
    return Path(path, "model.json") if Path(path).is_dir() else Path(path)


def _predictor(content: dict[str, Any], inputs: int) -> Predictor:
    offset, scale = (
        _numbers(content["scaling"], key, (inputs + 1,)) for key in ("offset", "scale")
    )
    if not (scale > 0).all():
        raise ValueError("'scale' must be positive")
    widths, activations, matrices = [inputs], [], []
    for layer in _list(content["layers"]):
        units = len(_list(layer["bias"]))
        weights = _numbers(layer, "weights", (units, widths[-1]))
        matrices.append(np.column_stack([weights, _numbers(layer, "bias", (units,))]).ravel())
        widths.append(units)
        described = layer["activation"]
        constants = {key: float(_numbers(described, key, ())) for key in described if key != "name"}
        if described["name"] not in _ACTIVATIONS:
            raise ValueError(f"unknown activation {described['name']!r}")
        activations.append(_ACTIVATIONS[described["name"]](**constants))
    if not matrices or widths[-1] != 1:
        raise ValueError("the last layer must have one output")
    network = Network(tuple(widths), tuple(activations))
    return Predictor(network, np.concatenate(matrices), Scaling(offset, scale))


def _list(value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise ValueError(f"a list is needed, not a {type(value).__name__}")
    return value


def _numbers(holder: dict[str, Any], key: str, shape: tuple[int, ...]) -> Array:
    numbers = np.array(holder[key], dtype=float)
    if numbers.shape != shape or not np.isfinite(numbers).all():
        raise ValueError(f"{key!r} must be finite numbers of shape {shape}")
    return numbers
