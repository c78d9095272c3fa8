"""On a real scheduler, with worker processes on the loopback interface."""

import os
import signal

import numpy as np
import pytest
from small_cases import plate_case, wells_case

from inlm_fem.engine.checks import adjoint_test
from inlm_fem.fem.solvers import cholesky
from inlm_fem.pde.case.file import load_case
from inlm_fem.pde.runs import workers as pde_workers
from inlm_fem.pde.runs.job import case_job
from inlm_fem.pde.runs.reconstruct import reconstruct
from inlm_fem.pde.runs.sweep import sweep
from inlm_fem.support.cluster import connect, local_cluster
from inlm_fem.support.errors import InputError

pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster_client():
    with local_cluster(2) as cluster, connect(cluster.scheduler_address) as client:
        yield client


@pytest.fixture
def client(cluster_client):
    cluster_client.wait_for_workers(2, timeout=120)
    return cluster_client


@pytest.fixture
def spread(client):
    return {"solver.scheduler": client.scheduler.address}


def assert_same(found, serial):
    assert found.result.iterations == serial.result.iterations
    assert found.point_data.keys() == serial.point_data.keys()
    for name, values in serial.point_data.items():
        assert found.point_data[name] == pytest.approx(values, rel=1e-7, abs=1e-12)


def shares_held(client):
    return sorted(client.run(lambda: len(pde_workers._residents)).values())


def test_a_solver_starts_no_threads_on_a_worker(client):
    assert client.submit(cholesky._is_on_dask_worker, pure=False).result()
    assert not cholesky._is_on_dask_worker()


def test_spread_experiments_give_the_serial_result(tmp_path, client, spread):
    path, held = wells_case(tmp_path), []
    found = reconstruct(path, spread, callback=lambda state: held.append(shares_held(client)))
    serial = reconstruct(path)
    assert_same(found, serial)
    assert found.summary["pde_solves"] == serial.summary["pde_solves"]
    assert held[-1] == [1, 1]
    assert shares_held(client) == [0, 0]


def test_a_jacobian_outlives_later_calls_and_no_longer_than_its_user(tmp_path, client, spread):
    with case_job(load_case(wells_case(tmp_path), spread)) as job:
        model, x = job.problem.model, job.problem.unknowns.x0
        jacobian = model(x)[1]
        before = jacobian @ np.ones(len(x))
        for step in range(1, 6):
            model(x + step)
        assert jacobian @ np.ones(len(x)) == pytest.approx(before)
        kept = client.run(lambda: [len(r.jacobians) for r in pde_workers._residents.values()])
        assert list(kept.values()) == [[2], [2]]
        assert adjoint_test(model, x).passed


def test_a_workers_complaint_reaches_the_user(tmp_path, spread):
    outside = {"experiment.east.point_sources.0.at": [5, 5]}
    with pytest.raises(InputError, match="point_sources: The point"):
        reconstruct(wells_case(tmp_path), {**spread, **outside})


def test_a_spread_sweep_gives_the_serial_results(tmp_path, spread, monkeypatch):
    plate_case(tmp_path)
    monkeypatch.chdir(tmp_path)
    lengths = {"prior.length": [0.3, 0.6, 1.2]}
    pairs = zip(sweep("case.toml", lengths, spread), sweep("case.toml", lengths), strict=True)
    for found, serial in pairs:
        assert_same(found, serial)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_worker_killed_in_the_middle_changes_nothing(tmp_path, client, spread):
    path, victim = wells_case(tmp_path), min(client.run(os.getpid).values())

    def kill(state):
        # The worker now holds the factorisation that the next step needs.
        if state.iteration == 2:
            os.kill(victim, signal.SIGKILL)

    found = reconstruct(path, spread, callback=kill)
    assert found.result.iterations > 2
    assert_same(found, reconstruct(path))
    assert victim not in client.run(os.getpid).values()


def test_losing_the_last_worker_ends_the_wait(tmp_path, monkeypatch):
    monkeypatch.setattr("inlm_fem.support.cluster._WORKER_SECONDS", 0.5)
    with local_cluster(1) as cluster, pytest.raises(InputError, match="lost all its workers"):
        spread = {"solver.scheduler": cluster.scheduler_address}
        reconstruct(wells_case(tmp_path), spread, callback=lambda state: cluster.scale(0))
