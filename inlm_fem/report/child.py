"""An object in a process of its own, which gets ready while this one computes."""

import gc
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
    """`kind` names the object's class, as module.Class. Any failure is an OSError, and lasts."""

    def __init__(self, kind: str) -> None:
        self._failure = ""
        self._complaints = tempfile.TemporaryFile()  # noqa: SIM115
        # In a session of its own, so that after Ctrl-C it can still draw the best result so far.
        # It ends when its standard input does, so it does not outlive a killed parent.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, kind, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._complaints,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,
        )

    def tell(self, method: str) -> None:
        """Without waiting for it."""
        self._send(method, (), False)

    def call(self, method: str, *arguments: object) -> Any:
        if self._failure:
            raise ChildProcessError(self._failure)
        process, is_late = self._process, threading.Event()
        assert process.stdout

        def give_up() -> None:
            is_late.set()
            process.kill()

        timer = threading.Timer(_PATIENCE_SECONDS, give_up)
        timer.start()
        try:
            self._send(method, arguments, True)
            return pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            process.wait()
            self._failure = "it gave no answer" if is_late.is_set() else self._last_words()
            raise ChildProcessError(self._failure) from None
        finally:
            timer.cancel()

    def stop(self) -> None:
        with suppress(OSError), self._complaints, self._process:
            self._process.kill()

    def _send(self, method: str, arguments: tuple[object, ...], wants_answer: bool) -> None:
        assert self._process.stdin
        pickle.dump((method, arguments, wants_answer), self._process.stdin, pickle.HIGHEST_PROTOCOL)
        self._process.stdin.flush()

    def _last_words(self) -> str:
        self._complaints.seek(0)
        lines = self._complaints.read().decode(errors="replace").strip().splitlines()
        return lines[-1][:200] if self._process.returncode == 1 and lines else "it crashed"


def serve(kind: str) -> None:
    requests, answers = os.fdopen(0, "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a graphics driver prints must not mix with the answers.
    gc.disable()  # It would only slow the imports, and this process is short-lived.
    module, _, name = kind.rpartition(".")
    worker = getattr(import_module(module), name)()
    while requests.peek(1):
        method, arguments, wants_answer = pickle.load(requests)
        answer = getattr(worker, method)(*arguments)
        if wants_answer:
            pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()
    os._exit(0)  # Taking VTK down in order is slow, and sometimes crashes.
