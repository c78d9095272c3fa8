"""Small cases with a storage term, for tests."""

import numpy as np
from small_cases import write_case

from inlm_fem.pde.case.domain import Domain
from inlm_fem.pde.case.file import load_case
from inlm_fem.pde.case.problem import Setup

ROD = """
mesh = { interval = [0, 1], cells = 16, order = 2 }
equation = { storage = 1, diffusion = "k" }
boundary = [{ on = "left", value = 1 }]
unknown = [{ name = "k", initial = 1, truth = 1, log = true }]
data = { file = "readings.csv" }
"""


def read_at(places, times, axis="x"):
    """The columns of a table in which each place is read at each time."""
    places, times = np.meshgrid(places, times, indexing="ij")
    return {axis: places.ravel(), "t": times.ravel()}


def model_of(folder, overrides, readings, text=ROD, splits=1, **tables):
    """The model of a case, and its start."""
    case = load_case(write_case(folder, text, readings=readings, **tables), overrides)
    setup = Setup(case, Domain(case, splits=splits), positions_only=True)
    return setup.model(setup.readings), setup.unknowns.x0


def values_of(*arguments, **keywords):
    model, x0 = model_of(*arguments, **keywords)
    return model(x0)[0]
