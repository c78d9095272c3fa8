"""A prior with a length for each axis is an ordinary one on a stretched mesh."""

from dataclasses import replace

import numpy as np

from inlm_fem.engine.metrics import Metric
from inlm_fem.fem.space import CellSpace, MeshSpace, NodeSpace
from inlm_fem.pde.priors.kinds import build_prior
from inlm_fem.pde.unknowns import Block, Prior
from inlm_fem.support.errors import InputError


def anisotropic_prior(block: Block, prior: Prior) -> Metric:
    """The lengths lie along the axes, turned about z by `angle` degrees from x towards y."""
    space, lengths = block.field_space, np.atleast_1d(prior.length or ())
    if not isinstance(space, MeshSpace) or space.kind == "regions":
        raise InputError(f"prior.length: a list needs {block.name} on all nodes or cells.")
    if len(lengths) != space.dimension or (prior.angle and space.dimension == 1):
        raise InputError(
            f"prior.length: needs a length for each of the mesh's {space.dimension} axes."
        )
    turn, angle = np.eye(space.dimension), np.radians(prior.angle or 0)
    if angle:
        turn[:2, :2] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    mean = float(np.exp(np.log(lengths).mean()))  # so that volumes stay as they are
    mesh = replace(space.mesh, points=space.mesh.points @ turn * (mean / lengths))
    return build_prior(
        (CellSpace if space.is_cellwise else NodeSpace)(mesh), prior.kind, mean, prior.std
    )
