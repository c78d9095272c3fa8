"""The prior of a ground: as layered as the readings suggest.

`h1` with a long length has no scale of its own. That suits a survey, which sees fine detail near
its electrodes and only large bodies far from them.
"""

from dataclasses import replace

import numpy as np

from inlm_fem.fem.readings import Readings
from inlm_fem.fem.space import MeshSpace
from inlm_fem.pde.priors.anisotropy import anisotropic_prior
from inlm_fem.pde.priors.choice import log_evidence
from inlm_fem.pde.survey.model import SurveyModel
from inlm_fem.pde.survey.site import Site
from inlm_fem.pde.unknowns import Block, Prior

# Candidates for the length along the ground, over that in depth.
_RATIOS = (1, 3, 9)
_MOST_ROWS = 250


def ground_prior(site: Site, model: SurveyModel, readings: Readings, block: Block) -> Prior:
    """The block's prior, with what it leaves open. The candidate of greatest evidence wins."""
    prior, space = block.prior or Prior(), block.field_space
    prior = replace(prior, kind=prior.kind or "h1")
    if prior.length or prior.kind not in ("h1", "edges"):
        return prior
    size = float(np.ptp(site.positions, axis=0).max())
    if site.is_closed or not isinstance(space, MeshSpace):
        return replace(prior, length=size)
    assert readings.sigma is not None
    rows = np.random.default_rng(0).permutation(np.flatnonzero(readings.is_used))[:_MOST_ROWS]
    residual = ((readings.values - model(block.x0)[0]) / readings.sigma)[rows]
    jacobian = model.sensitivities(block.x0)[rows] / readings.sigma[rows, None]

    def evidence(candidate: Prior) -> float:
        covariance = jacobian @ anisotropic_prior(block, candidate).solve(jacobian.T)
        return log_evidence(covariance, residual)

    lengths = ([ratio * size] * (space.dimension - 1) + [size] for ratio in _RATIOS)
    return max((replace(prior, length=length) for length in lengths), key=evidence)
