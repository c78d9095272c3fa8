"""Small sensor tables, and plain dense versions of what the package does in blocks."""

import numpy as np
import pandas as pd

from inlm_fem.sensor.rows import Part, load_rows


def linear_table(rows=400, seed=0, noise=0.1):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.normal([5, -20, 300], [1, 3, 40], (rows, 3)), columns=list("abc"))
    frame["y"] = 2 * frame.a - frame.b + 0.05 * frame.c + noise * random.standard_normal(rows)
    return frame


def curved_table(rows=800, seed=0, noise=0.02):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.uniform(-1, 1, (rows, 2)), columns=list("ab"))
    frame["y"] = np.sin(2.5 * frame.a) + frame.b**2 + noise * random.standard_normal(rows)
    return frame


def least_squares_prediction(fitted, others, inputs, target="y"):
    def design(frame):
        return np.column_stack([frame[inputs], np.ones(len(frame))])

    return design(others) @ np.linalg.lstsq(design(fitted), fitted[target])[0]


def rmse(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def rows_of(pool, table, cuts=()):
    """The rows of an array, in parts that end at `cuts`."""
    readers = [lambda part=part: Part(list(part.T)) for part in np.split(table, list(cuts))]
    return load_rows(pool, readers)[0]


def plain_model(network, inputs):
    """The network as a model with a row for each sample."""
    samples = np.vstack([inputs.T, np.ones(len(inputs))])

    def model(weights):
        transposed = np.empty((network.size, len(inputs)))
        return network.linearise(weights, samples, transposed), transposed.T

    return model
