"""Run a reader in a process of its own: on a damaged file, libraries may crash or never end."""

import faulthandler
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from inlm_fem.meshes.formats.raw import MeshError, RawMesh
from inlm_fem.meshes.formats.source import Source

_SECONDS, _SECONDS_A_BYTE = 15, 2e-6


def reader_named(name: str) -> Callable[[Source], RawMesh]:
    """`name` is MODULE.FUNCTION in this folder. The libraries are slow to import, so only now."""
    module, function = name.split(".")
    return getattr(import_module(f"{__package__}.{module}"), function)


def read_isolated(reader: str, source: Source, suffix: str) -> RawMesh:
    # The pieces of a parallel file are elsewhere, and of any size.
    seconds = (
        3600 if suffix.startswith(".pvt") else _SECONDS + _SECONDS_A_BYTE * len(source.content)
    )
    with source.as_file(suffix) as path, tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "result")
        command = [sys.executable, "-P", "-m", __name__, reader, path, target, str(seconds)]
        if subprocess.run(list(map(str, command)), capture_output=True).returncode:
            raise MeshError(f"it is damaged, or not a {suffix} file")
        with target.open("rb") as file:
            result = pickle.load(file)
    if isinstance(result, Exception):
        raise result
    return result


def _read_here(reader: str, path: str, target: str, seconds: str) -> None:
    read = reader_named(reader)
    faulthandler.dump_traceback_later(float(seconds), exit=True)  # Ends compiled loops too.
    result: RawMesh | Exception
    try:
        result = read(Source(Path(path)))
    except Exception as error:
        result = error
    faulthandler.cancel_dump_traceback_later()
    with open(target, "wb") as file:
        pickle.dump(result, file)


if __name__ == "__main__":
    _read_here(*sys.argv[1:])
