"""Training on a real scheduler, with two worker processes on loopback."""

import os
import signal
import socket

import pytest
from sensor_samples import curved_table

from inlm_fem.sensor.data import array_format as sensor_array
from inlm_fem.sensor.data.provide import write_simulation
from inlm_fem.sensor.train import train
from inlm_fem.support import cluster
from inlm_fem.support.errors import InputError

pytest.importorskip("distributed")
HIDDEN = {"hidden": 4, "max_iterations": 6}


@pytest.fixture(scope="module")
def client():
    with cluster.local_cluster(2) as local, cluster.connect(local.scheduler_address) as client:
        yield client


@pytest.fixture
def files(tmp_path):
    paths = [tmp_path / f"{number}.csv" for number in range(5)]
    for number, path in enumerate(paths):
        frame = curved_table(200 + 50 * number, number)
        frame.loc[number, "a"] = -200
        frame.to_csv(path, index=False)
    return paths


def assert_same(found, expected):
    assert found.result.x == pytest.approx(expected.result.x, rel=1e-9, abs=1e-12)
    for key in ("train_rows", "incomplete_rows", "train_rmse", "test_rmse", "performance"):
        assert found.summary[key] == pytest.approx(expected.summary[key], rel=1e-10)


@pytest.mark.parametrize("options", [{}, HIDDEN])
def test_equal_to_serial(client, files, options):
    found = train(files, "y", missing=-200, scheduler=client.scheduler.address, **options)
    assert_same(found, train(files, "y", missing=-200, **options))


def test_one_file_of_the_papers_format_is_shared_out_and_stays_on_the_workers(client, tmp_path):
    path, held = write_simulation(3 * sensor_array._PIECE_BYTES // 2 // 150, 0, tmp_path), {}

    def look(state):
        held.update(client.nbytes(summary=False))

    found = train(path, "s16", scheduler=client, callback=look, hidden=1, max_iterations=1)
    assert_same(found, train(path, "s16", hidden=1, max_iterations=1))
    large = [str(key) for key, size in held.items() if size > 100_000]
    assert len(large) == 2 and all(key.startswith("read") for key in large)


def test_bad_file_on_a_worker_is_named(client, files):
    files[3].write_text("a,b,y\n1,2,3\n4,5,6\n7,oops,9\n")
    with pytest.raises(InputError, match="3.csv, row 4"):
        train(files, "y", scheduler=client)


def test_everything_listens_on_loopback(client):
    psutil = pytest.importorskip("psutil")
    processes = [os.getpid(), *client.run(os.getpid).values()]
    sockets = [each for pid in processes for each in psutil.Process(pid).net_connections()]
    assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}


def test_workers_outlive_ctrl_c(client):
    assert set(client.run(signal.getsignal, signal.SIGINT).values()) == {signal.SIG_IGN}


def test_equal_to_serial_when_a_worker_is_killed(client, files):
    killed = []

    def kill_a_holder_of_rows(state):
        if state.iteration == 2:
            holder = next(who for who, keys in client.has_what().items() if "read" in str(keys))
            killed.append(client.run(os.getpid, workers=[holder])[holder])
            os.kill(killed[0], signal.SIGKILL)

    found = train(files, "y", scheduler=client, callback=kill_a_holder_of_rows, **HIDDEN)
    assert killed and killed[0] not in client.run(os.getpid).values()
    assert_same(found, train(files, "y", **HIDDEN))


def test_wrong_address(files, monkeypatch):
    with pytest.raises(InputError, match="is no address"):
        train(files, "y", scheduler="lokal")
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as ours, pytest.raises(InputError, match="no Dask scheduler answers"):
        ours.bind(("127.0.0.1", 0))
        train(files, "y", scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_a_lost_scheduler_is_named(files, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.5)
    with cluster.local_cluster(1) as local, pytest.raises(InputError, match="scheduler was lost"):

        def close(state):
            local.close()

        train(files, "y", scheduler=local.scheduler_address, callback=close, **HIDDEN)
