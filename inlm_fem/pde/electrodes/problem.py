"""From electrode readings to an inverse problem: calibrated, weighed and compressed."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator, minres

from inlm_fem.engine.metrics import Metric
from inlm_fem.fem.readings import Readings
from inlm_fem.pde.electrodes.body import ElectrodeBody
from inlm_fem.pde.electrodes.calibration import (
    calibrate,
    relative_sigma,
)
from inlm_fem.pde.electrodes.contacts import contact_bounds, contact_units
from inlm_fem.pde.electrodes.instrument import Instrument
from inlm_fem.pde.electrodes.model import ElectrodeModel
from inlm_fem.pde.electrodes.noise import Noise, rms
from inlm_fem.pde.electrodes.rows import ElectrodeRows
from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.priors.joint import balanced_metric
from inlm_fem.pde.priors.kinds import build_prior
from inlm_fem.pde.unknowns import Block, Prior, Unknowns

# The error of the model, which no reading reveals: shares of each change and of the typical one.
_MODEL_ERROR = 0.03, 0.01
# A given contact may differ from its model by this share of the readings that see it.
_CONTACT_DOUBT = 0.05
# The relative noise that is assumed where too few rows check each other.
_USUAL_NOISE = 1e-3
# Krylov steps: enough to tell what a faulty electrode would do to the readings.
_ROUGH_STEPS = 30
# The share of the modelled errors that is taken to be present in any case.
_LEAST_MISFIT = 0.2
_CONTACTS = "contact_impedance"
# Wide against the field's, so that the field does not take on what a contact can explain.
_CONTACT_PRIOR = Prior(std=10)


@dataclass(frozen=True, eq=False)
class ElectrodeReadings:
    """`reference` is read with no object in the body. `sigma` is that of voltage - reference."""

    rows: ElectrodeRows
    voltages: np.ndarray
    reference: np.ndarray | None = None
    sigma: np.ndarray | None = None


def tomography_problem(
    body: ElectrodeBody,
    readings: ElectrodeReadings,
    impedances: np.ndarray | None,
    block: Block,
    has_start: bool = False,
) -> InverseProblem:
    """`block` is the conductivity. Impedances of None are fitted."""
    rows, has_reference = readings.rows, readings.reference is not None
    known = readings.voltages if readings.reference is None else readings.reference
    instrument = Instrument(rows, known)
    is_checked = readings.sigma is None and instrument.is_checkable
    gains = instrument.gains() if is_checked else np.ones(len(rows))
    known, voltages = known / gains, readings.voltages / gains

    pattern = body.conductivity(block.x0) if has_start else np.ones(body.space.size)
    calibration = calibrate(body, rows, known, pattern, impedances, fit_each=has_reference)
    background, contacts = calibration.conductivity, calibration.impedances
    baseline = rows.selection @ calibration.resistances
    if has_reference or not has_start:
        block = block.starting_at(body.variable(background))
    # What the model misses of the reference, it misses of the target too.
    mismatch = known - baseline if has_reference else np.zeros(len(rows))

    fits_contacts = impedances is None and not has_reference
    if readings.sigma is not None:
        noise = Noise.independent(readings.sigma)
    else:
        if not is_checked:
            noise = Noise.independent(_USUAL_NOISE * relative_sigma(known))
        elif has_reference:
            noise = instrument.noise(voltages - known, mismatch)
        else:
            noise = instrument.noise(voltages, None)
        noise = noise.widened(_model_error(voltages, baseline + mismatch))
        noise = noise if fits_contacts else _with_doubtful_contacts(noise, rows, voltages)
    mixing, data = noise.combine(rows, voltages - mismatch - baseline)  # small, to keep digits
    data += mixing @ calibration.resistances
    model = ElectrodeModel(body, None if fits_contacts else contacts, rows, mixing, mismatch, gains)
    # Rows too many to combine keep their modelled noise: an estimate would fit model errors.
    is_estimated = readings.sigma is None and isinstance(mixing, np.ndarray)

    blocks, facts = (
        [block],
        {"background": float(np.median(background)), _CONTACTS: contacts.tolist()},
    )
    if fits_contacts:
        lower, upper = contact_bounds(contact_units(body, background))
        fitted = Block.auxiliary(_CONTACTS, np.log(contacts))
        blocks.append(replace(fitted, log=True, bounds=(lower, upper), prior=_CONTACT_PRIOR))
    sensors = tuple(map(tuple, body.electrode_centres))
    problem = InverseProblem(
        model=model,
        unknowns=Unknowns(blocks),
        mesh=body.space.mesh,
        readings=Readings(readings.voltages, sigma=np.sqrt(noise.variances), sensors=sensors),
        data=data,
        noise_level="estimate" if is_estimated else float(np.sqrt(len(data))),
        facts=facts,
    )
    return _allowing_for_faults(problem, model, has_reference) if is_estimated else problem


def _allowing_for_faults(
    problem: InverseProblem, model: ElectrodeModel, has_reference: bool
) -> InverseProblem:
    """Whitened against faults of the electrodes, whose effect a rough reconstruction tells."""
    x0, metric = problem.unknowns.x0, balanced_metric(problem, [build_prior(problem.space, "h1")])
    faults = model.faults(x0, _linear_step(model, problem.data, x0, metric), has_reference)
    axes, sizes, _ = np.linalg.svd(faults, full_matrices=False)
    whitening = np.eye(len(axes)) - (axes * (1 - 1 / np.hypot(1, sizes))) @ axes.T
    # One more datum that no field can fit, or the stop would chase exact readings for long.
    data = np.r_[whitening @ problem.data, _LEAST_MISFIT * np.sqrt(len(axes))]
    return replace(problem, model=model.mixed(np.pad(whitening, [(0, 1), (0, 0)])), data=data)


def _linear_step(
    model: ElectrodeModel, data: np.ndarray, x: np.ndarray, metric: Metric
) -> np.ndarray:
    """Roughly the most probable one, under a prior whose typical step explains the residual."""
    value, jacobian = model(x)
    residual, operator = data - value, aslinearoperator(jacobian)
    gram = operator @ LinearOperator((len(x),) * 2, metric.solve, dtype=float) @ operator.T
    scale = (residual @ residual) ** 2 / (residual @ (gram @ residual) or 1.0)
    weights = minres(scale * gram, residual, shift=-1.0, maxiter=_ROUGH_STEPS)[0]
    return scale * metric.solve(operator.T @ weights)


def _model_error(voltages: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    """It grows with the objects' effect: the change that a uniform drift does not explain."""
    change = voltages - baseline * (voltages @ baseline) / (baseline @ baseline)
    return _MODEL_ERROR[0] * np.abs(change) + _MODEL_ERROR[1] * rms(change)


def _with_doubtful_contacts(noise: Noise, rows: ElectrodeRows, voltages: np.ndarray) -> Noise:
    """A contact that has changed adds a resistance to its electrode's own entry of R."""
    if not rows.touching.any():
        return noise
    own = np.flatnonzero(rows.pairs[0] == rows.pairs[1])
    resistance = rms((voltages / rows.currents)[rows.touching])
    return noise.with_shared(rows.selection[:, own], _CONTACT_DOUBT * resistance)
