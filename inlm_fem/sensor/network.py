"""A feed-forward network with one output, and its derivative with respect to the weights.

Inputs come as an array with a column for each sample and a last row of ones, so that each layer
is one product with the matrix [W b].
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from inlm_fem.engine.arrays import Array
from inlm_fem.sensor.activation import Activation, Identity, Saturating


@dataclass(frozen=True)
class Network:
    widths: tuple[int, ...]  # the inputs, each hidden layer, and 1
    activations: tuple[Activation, ...]  # one for each layer

    @classmethod
    def of_the_paper(cls, inputs: int) -> Self:
        """sigma(W z + b)."""
        return cls((inputs, 1), (Saturating(),))

    @classmethod
    def with_hidden_layers(cls, inputs: int, hidden: tuple[int, ...], unit: Activation) -> Self:
        return cls((inputs, *hidden, 1), (*[unit] * len(hidden), Identity()))

    @property
    def hidden(self) -> tuple[int, ...]:
        return self.widths[1:-1]

    @cached_property
    def _shapes(self) -> list[tuple[int, int]]:
        return [(after, before + 1) for before, after in pairwise(self.widths)]

    @property
    def size(self) -> int:
        return sum(rows * columns for rows, columns in self._shapes)

    def layers(self, weights: Array) -> list[Array]:
        """The matrices [W b], as views of `weights`. Further axes are kept."""
        layers, start = [], 0
        for rows, columns in self._shapes:
            stop = start + rows * columns
            layers.append(weights[start:stop].reshape(rows, columns, *weights.shape[1:]))
            start = stop
        return layers

    def __call__(self, weights: Array, inputs: Array) -> Array:
        return self._signals(self.layers(weights), inputs)[-1][0]

    def linearise(self, weights: Array, inputs: Array, transposed_jacobian: Array) -> Array:
        """The outputs. Fills `transposed_jacobian`, (weights, samples), by backpropagation."""
        layers = self.layers(weights)
        signals = self._signals(layers, inputs)
        blocks = self.layers(transposed_jacobian)
        sensitivity = self.activations[-1].derivative(signals[-1][:-1])
        for k in reversed(range(len(layers))):
            np.multiply(sensitivity[:, None], signals[k], out=blocks[k])
            if k:
                sensitivity = layers[k][:, :-1].T @ sensitivity
                sensitivity *= self.activations[k - 1].derivative(signals[k][:-1])
        return signals[-1][0]

    def _signals(self, layers: list[Array], inputs: Array) -> list[Array]:
        signals = [inputs]
        for layer, activation in zip(layers, self.activations, strict=True):
            signals.append(np.concatenate([activation(layer @ signals[-1]), inputs[-1:]]))
        return signals
