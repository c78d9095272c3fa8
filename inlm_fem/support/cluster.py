"""A Dask client, from a scheduler's address or from worker processes on this machine."""

import logging
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec
from typing import Any

from inlm_fem.support.cores import usable_cores
from inlm_fem.support.errors import InputError

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
_LOST = (
    "the connection to the Dask scheduler was lost. Once it runs again, a solve goes on with "
    "--resume"
)
# Dask has freed memory returned at once, so each NumPy temporary would fault its pages in anew.
_KEEP_FREED_MEMORY = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
# Ctrl-C reaches every process of the terminal, but the workers must live until results are saved.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"


@contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """A client with at least one worker. `scheduler` is "local", an address, or a Dask client.

    What is opened here is closed at the end; a client that is given stays open.
    """
    distributed = _import_distributed()
    with ExitStack() as stack:
        if isinstance(scheduler, distributed.Client):
            client = scheduler
        elif scheduler == "local":
            cluster = stack.enter_context(local_cluster())
            client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        else:
            client = stack.enter_context(_quiet(_reach(distributed, scheduler)))
        try:
            _wait_for_a_worker(client)
            yield client
        except distributed.KilledWorker as error:
            raise InputError(
                "the same task ended several workers in turn, most likely for lack of memory. "
                "Give each worker more, or split the work into smaller files"
            ) from error
        except Exception as error:  # Whichever call to Dask comes next fails in its own way.
            lost = isinstance(error, CancelledError | distributed.comm.CommClosedError)
            if lost or client.status != "running":
                raise InputError(_LOST) from error
            raise


def gather(client: Any, futures: Sequence[Any]) -> list[Any]:
    """The futures' results. Dask would wait for ever for lost workers or a silent scheduler."""
    while True:
        try:
            for future in futures:
                future.exception(timeout=_WORKER_SECONDS)  # waits, and fetches nothing
            return client.gather(futures)
        except TimeoutError:
            try:
                workers = client.nthreads(callback_timeout=_WORKER_SECONDS)
            except TimeoutError:
                raise InputError(_LOST) from None
            if not workers:
                raise InputError("the scheduler has lost all its workers") from None


def _wait_for_a_worker(client: Any) -> None:
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError:
        raise InputError(
            f"the scheduler has had no worker for {_WORKER_SECONDS} s; start one with "
            "`dask worker ADDRESS`"
        ) from None


@contextmanager
def local_cluster(workers: int | None = None, memory_limit: str = "auto") -> Iterator[Any]:
    """One single-threaded worker process for each core, reachable from this machine only."""
    distributed = _import_distributed()
    import dask

    with (
        _main_script_hidden(),
        dask.config.set(_KEEP_FREED_MEMORY),
        distributed.LocalCluster(
            n_workers=workers or usable_cores(),
            threads_per_worker=1,
            memory_limit=memory_limit,
            host="127.0.0.1",
            dashboard_address=None,
            # Even with no dashboard the scheduler serves a status page, by default on port 8787.
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            preload=[_IGNORE_CTRL_C],
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster


@contextmanager
def _main_script_hidden() -> Iterator[None]:
    """Keep new processes from running the user's script again, so it needs no __main__ guard."""
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


def _reach(distributed: Any, address: Any) -> Any:
    advice = 'give "local", or the address that `dask scheduler` prints, such as tcp://HOST:8786'
    if not isinstance(address, str) or not address.rpartition(":")[2].isdigit():
        raise InputError(f"scheduler {address!r} is no address: {advice}")
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error}): {advice}") from None


@contextmanager
def _quiet(client: Any) -> Iterator[Any]:
    """Closed at the end. It would log tracebacks about a lost scheduler."""
    logger = logging.getLogger("distributed.client")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield client
    finally:
        with suppress(TimeoutError):
            client.close()
        logger.setLevel(level)


def _import_distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'inlm-fem[distributed]'") from None
    return distributed
