"""What the paper says of its sensor experiment, each statement judged by a study's numbers."""

from typing import Any

import numpy as np

from inlm_fem.sensor.paper.protocol import INERTIAS, ITERATIONS, TINY_INERTIA, Study

LM, INERTIAL, LARGE = 0.0, 0.05, 0.2
PAPER_PERFORMANCE = {LM: 0.96, INERTIAL: 0.97}
_SIMILAR = 0.05  # residuals within this share count as the same

Claim = dict[str, Any]


def judge_claims(study: Study, *, published_data: bool) -> list[Claim]:
    """Medians over the starts decide. The percentages are judged on the paper's own data only."""
    return [
        *(_percentage(study, inertia, published_data) for inertia in PAPER_PERFORMANCE),
        _predicts_better(study),
        *_final_residuals(study),
        _faster(study),
        _stagnates(study),
    ]


def _claim(statement: str, measured: str, holds: Any) -> Claim:
    return {
        "claim": statement,
        "measured": measured,
        "holds": None if holds is None else bool(holds),
    }


def _percentage(study: Study, inertia: float, published_data: bool) -> Claim:
    stated, median = PAPER_PERFORMANCE[inertia], float(np.median(study.performances(inertia)))
    return _claim(
        f"{'Inertial LM' if inertia else 'LM'} reaches a performance of {stated:.0%}",
        f"{median:.2%} at inertia {inertia:g}",
        median >= stated - 0.005 if published_data else None,
    )


def _predicts_better(study: Study) -> Claim:
    gains = study.performances(INERTIAL) - study.performances(LM)
    return _claim(
        "The network trained with inertia predicts better than LM's",
        f"{100 * np.median(gains):+.3f} points of performance at inertia {INERTIAL:g}; "
        f"better from {np.sum(gains > 0)} of {len(gains)} starts",
        np.median(gains) > 0,
    )


def _final_residuals(study: Study) -> list[Claim]:
    ratios = {
        inertia: float(np.median(study.residuals(inertia)[:, -1] / study.residuals(LM)[:, -1]))
        for inertia in study.runs
    }
    text = {inertia: f"last residual {ratios[inertia]:.3f} times LM's" for inertia in ratios}
    best = min(INERTIAS, key=ratios.__getitem__)
    return [
        _claim(
            "Inertia ends with a clearly smaller residual",
            f"{text[INERTIAL]} at inertia {INERTIAL:g}",
            ratios[INERTIAL] < 1 - _SIMILAR,
        ),
        _claim(
            "Inertia 0.05 or 0.1 is the best of the four",
            f"the best is {best:g}: {text[best]}",
            best not in (LM, LARGE),
        ),
        _claim(
            f"Inertia {TINY_INERTIA:g} is very like LM",
            text[TINY_INERTIA],
            abs(ratios[TINY_INERTIA] - 1) < _SIMILAR,
        ),
        _claim(f"Inertia {LARGE:g} does worse than LM", text[LARGE], ratios[LARGE] > 1),
    ]


def _faster(study: Study) -> Claim:
    reached = study.residuals(INERTIAL) <= (1 + _SIMILAR) * study.residuals(LM)[:, -1:]
    steps = np.median(np.where(reached.any(axis=1), reached.argmax(axis=1), np.inf))
    lm_steps = np.median(
        (study.residuals(LM) <= (1 + _SIMILAR) * study.residuals(LM)[:, -1:]).argmax(axis=1)
    )
    return _claim(
        "Inertia needs 6 steps where LM needs 10",
        f"steps to within {_SIMILAR:.0%} of LM's last residual: "
        f"{f'{steps:g}' if steps < np.inf else f'over {ITERATIONS}'} at inertia {INERTIAL:g}, "
        f"{lm_steps:g} for LM",
        steps <= 0.6 * lm_steps,
    )


def _stagnates(study: Study) -> Claim:
    curves = [study.residuals(inertia) for inertia in INERTIAS]
    change = max(np.median(np.abs(curve[:, -1] / curve[:, -2] - 1)) for curve in curves)
    return _claim(
        "After ten steps the residual stagnates for all methods",
        f"the tenth step changes it by up to {change:.1%}",
        change < _SIMILAR,
    )
