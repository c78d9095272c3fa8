import numpy as np
import pytest
from sensor_samples import rows_of

from inlm_fem.sensor.data.simulator import simulate_array
from inlm_fem.sensor.paper.claims import judge_claims
from inlm_fem.sensor.paper.protocol import Run, Study, run_study, split
from inlm_fem.sensor.predictor import compare


def simulated(rows, seed=0):
    return np.concatenate(list(simulate_array(rows, seed)))


def test_split_is_the_papers_or_in_its_proportion():
    assert split(4_208_261) == split(9_000_000) == (20_000, 4_000_000, 100_000)
    assert split(420_827) == (2_000, 400_000, 10_000)


def papers_algorithm(design, targets, start, inertia, damping):
    """Ten steps on all rows. Three CG steps minimise over a Krylov space of dimension three."""
    normal = design.T @ design + damping * np.eye(len(start))
    x = w = start
    for _ in range(10):
        gradient = design.T @ (targets - design @ w)
        basis = np.linalg.qr(gradient[:, None])[0]
        for _ in range(2):
            basis = np.linalg.qr(np.column_stack([basis, normal @ basis[:, -1]]))[0]
        x, before = w + basis @ np.linalg.solve(basis.T @ normal @ basis, basis.T @ gradient), x
        w = x + inertia * (x - before)
    return w


def test_study_is_the_papers_algorithm_on_the_papers_scaling(pool):
    values = simulated(3000)[:, [3, *range(5, 19)]]
    study = run_study(rows_of(pool, values, [1000]), starts=2, seed=5)
    skipped, train_rows, test_rows = split(3000)
    train, test, _ = np.split(values[skipped:], [train_rows, train_rows + test_rows])

    def scaled(part):
        part = part / np.linalg.norm(part[:, :-1], axis=1).max()
        return np.column_stack([part[:, :-1], np.ones(len(part))]), part[:, -1]

    start = np.random.default_rng(5).uniform(-1, 1, (2, 15))[1]
    for inertia in (0.0, 0.2):
        weights = papers_algorithm(*scaled(train), start, inertia, study.damping)
        design, readings = scaled(test)
        run = study.runs[inertia][1]
        assert run.weights == pytest.approx(weights, abs=1e-4)
        performance = 1 - np.mean(np.abs(design @ weights / readings - 1))
        assert run.scores.performance == pytest.approx(performance, abs=1e-4)


def invented_study(curves, performances):
    runs = {
        inertia: [Run(np.zeros(15), curve, compare(np.ones(1), np.array([performance])))]
        for inertia, curve, performance in zip(
            (0.0, 0.01, 0.05, 0.1, 0.2), curves, performances, strict=True
        )
    }
    return Study(0, 1, 1, 0.1, runs, runs[0.0][0].scores)


def test_every_claim_can_hold_and_can_fail():
    slow = np.r_[np.geomspace(1, 0.1, 10), 0.1]
    fast = np.maximum(0.5 ** np.arange(11), 0.05)
    as_told = invented_study([slow, slow, fast, fast, 2 * slow], [0.963, 0.96, 0.974, 0.97, 0.9])
    assert [claim["holds"] for claim in judge_claims(as_told, published_data=True)] == [True] * 9
    falling = 0.8 ** np.arange(11)
    opposite = invented_study([fast, slow, falling, slow, fast / 2], [0.9, 0.9, 0.8, 0.9, 0.9])
    assert [claim["holds"] for claim in judge_claims(opposite, published_data=True)] == [False] * 9
    unjudged = judge_claims(as_told, published_data=False)
    assert [claim["holds"] for claim in unjudged[:3]] == [None, None, True]


def test_simulator_is_seeded():
    assert np.array_equal(simulated(500, 1), simulated(500, 1))
    assert not np.allclose(simulated(500, 1), simulated(500, 2))
    assert [len(simulated(rows)) for rows in (1, 33_000)] == [1, 33_000]


def test_simulated_sensors_lag_answer_to_both_gases_and_drift():
    values = simulated(42_000)  # a row each second
    gases, sensor = values[:, 1:3], values[:, -1]
    changes = np.flatnonzero(np.diff(gases, axis=0).any(axis=1)) + 1
    assert np.diff(changes).min() >= 79
    before, after, settled = sensor[changes[:-1] - 1], sensor[changes[:-1]], sensor[changes[1:] - 1]
    assert np.abs(after - before).mean() < 0.1 * np.abs(settled - before).mean()
    mixtures = gases[changes[:-1]]
    assert min(np.corrcoef(mixtures.T, settled)[-1, :2]) > 0.25
    in_air = values[changes[1:] - 1][~mixtures.any(axis=1)]
    noise = np.diff(values[:, 4]).std() / np.sqrt(2)  # sensor 2 reads noise alone
    assert noise > 1 and values[:, 4].mean() < 0
    assert np.ptp(in_air[:, 3:], axis=0).max() > 8 * noise
