"""A simulated array of 16 metal-oxide sensors in a mixture of two gases.

Its constants are of our own making, and are fitted to no measurement.
"""

from collections.abc import Iterator

import numpy as np

from inlm_fem.engine.arrays import Array

SENSORS = [f"s{number}" for number in range(1, 17)]
COLUMNS = ["time", "CO", "Ethylene", *SENSORS]

_CHUNK = 2**15
_SESSION = 42_000.0  # seconds; fewer rows sample the same session more coarsely
_FASTEST_SAMPLING = 0.01
_HOLD = (80.0, 120.0)  # seconds between two changes of the mixture
_FULL_SCALE = np.array([533.33, 20.0])  # ppm of CO and of ethylene
_TYPES = np.tile([0, 0, 1, 1, 2, 2, 3, 3], 2)  # four of each kind of sensor
_BASELINE = np.array([1800.0, 2900.0, 1200.0, 2400.0])
_SENSITIVITY = np.array([[0.5, 0.3], [1.1, 0.9], [0.3, 0.8], [1.3, 0.6]])  # to each gas
_LAG = np.array([9.0, 14.0, 6.0, 18.0])  # seconds
_NOISE = 0.004  # of the baseline
_FAULTY = 1  # like sensor 2 of the paper's data, it reads next to nothing


class _Array:
    def __init__(self, duration: float, random: np.random.Generator) -> None:
        def scatter(values: Array, share: float) -> Array:
            return values * random.uniform(1 - share, 1 + share, values.shape)

        self.baseline = scatter(_BASELINE[_TYPES], 0.2)
        self._lag = scatter(_LAG[_TYPES], 0.3)
        sensitivity = scatter(_SENSITIVITY[_TYPES], 0.2)
        exponent = scatter(np.full(len(_TYPES), 0.6), 0.2)
        self._ageing = random.normal(0, 0.03, len(_TYPES))
        self._humidity_effect = random.uniform(0.005, 0.03, len(_TYPES))

        steps = int(duration / _HOLD[0]) + 2
        holds = random.uniform(*_HOLD, steps)
        self._changes = np.cumsum(holds) - holds
        # Each gas is off for a third of the time.
        shares = np.maximum(random.integers(-4, 11, (steps, 2)), 0) / 10
        self._mixtures = shares * _FULL_SCALE
        # Each sensor answers to both gases, and less than in proportion.
        self._steady = (0.05 + shares @ sensitivity.T) ** exponent
        self._at_change = self._steady.copy()
        for k in range(1, steps):
            left = (self._at_change[k - 1] - self._steady[k - 1]) * np.exp(
                -holds[k - 1] / self._lag
            )
            self._at_change[k] = self._steady[k - 1] + left

    def read(self, times: Array) -> tuple[Array, Array]:
        """The concentrations, and the noise-free readings."""
        step = np.searchsorted(self._changes, times, side="right") - 1
        fading = np.exp((self._changes[step] - times)[:, None] / self._lag)
        response = self._steady[step] + (self._at_change - self._steady)[step] * fading
        humidity = np.sin(times / 1900) + 0.5 * np.sin(times / 710 + 1)
        drift = np.outer(np.log1p(times / _SESSION), self._ageing)
        drift += np.outer(humidity, self._humidity_effect)
        readings = self.baseline * (0.3 + response) * (1 + drift)
        readings[:, _FAULTY] = -0.01 * self.baseline[_FAULTY]
        return self._mixtures[step], readings


def simulate_array(rows: int, seed: int = 0) -> Iterator[Array]:
    """The table in chunks of rows, with the columns `COLUMNS`, rounded as in the paper's file."""
    random = np.random.default_rng(seed)
    interval = max(_SESSION / rows, _FASTEST_SAMPLING)
    array = _Array(max(rows * interval, _SESSION), random)
    for start in range(0, rows, _CHUNK):
        times = interval * np.arange(start, min(start + _CHUNK, rows), dtype=float)
        mixtures, readings = array.read(times)
        readings += _NOISE * array.baseline * random.standard_normal(readings.shape)
        yield np.column_stack([times, mixtures, readings]).round(2)
