"""A module's functions, called in a process of its own that gets ready while this one computes."""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from importlib import import_module
from typing import Any

_PATIENCE_SECONDS = 120
_START = f"import sys; sys.path[:] = sys.argv[2:]; import {__name__} as c; c.serve(sys.argv[1])"


class Child:
    """The module has a function `get_ready`. Any failure is an OSError."""

    def __init__(self, module: str) -> None:
        self._complaints = tempfile.TemporaryFile()  # noqa: SIM115
        # In a session of its own, so that after Ctrl-C it can still draw the best result so far.
        # It ends when its standard input does, so it does not outlive a killed parent.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, module, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._complaints,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,
        )

    def call(self, function: str, *arguments: object) -> Any:
        process = self._process
        assert process.stdin and process.stdout
        timer = threading.Timer(_PATIENCE_SECONDS, process.kill)
        timer.start()
        try:
            pickle.dump((function, arguments), process.stdin, pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                process.wait(5)
            timer.join(0.05)
            raise ChildProcessError(self._cause(timer.finished.is_set())) from None
        finally:
            timer.cancel()

    def stop(self) -> None:
        with suppress(OSError), self._complaints, self._process:
            self._process.kill()

    def _cause(self, is_late: bool) -> str:
        self._complaints.seek(0)
        lines = self._complaints.read().decode(errors="replace").strip().splitlines()
        if is_late:
            return "it gave no answer"
        return lines[-1][:200] if self._process.returncode == 1 and lines else "it crashed"


def serve(name: str) -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a graphics driver prints must not mix with the answers.
    module = import_module(name)
    module.get_ready()
    requests = os.fdopen(0, "rb")
    while requests.peek(1):
        function, arguments = pickle.load(requests)
        pickle.dump(getattr(module, function)(*arguments), answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()
    os._exit(0)  # Taking VTK down in order is slow, and sometimes crashes.
