"""Data for the sensor application: the paper's, downloaded, or a simulated stand-in."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from inlm_fem.files.run_folder import RunFolder
from inlm_fem.sensor.data.array_format import write_array_file
from inlm_fem.sensor.data.download import cache_folder, download, has_checksum
from inlm_fem.sensor.data.simulator import COLUMNS, simulate_array
from inlm_fem.sensor.settings import whole_number
from inlm_fem.support.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

ARCHIVE_URL = (
    "https://archive.ics.uci.edu/static/public/322/gas+sensor+array+under+dynamic+gas+mixtures.zip"
)
ARCHIVE_SHA256 = "8b6323b801363e11343ba1a5a7718e76666b715e753b3a40dbdfd1838d953fe7"
ARCHIVE_BYTES = 369_001_314
ARCHIVE_NAME = "gas_sensor_array.zip"
MIRROR_VARIABLE = "INLM_FEM_SENSOR_URL"


def cached_archive() -> Path:
    return cache_folder() / ARCHIVE_NAME


def is_published_archive(path: Path) -> bool:
    return path.stat().st_size == ARCHIVE_BYTES and has_checksum(path, ARCHIVE_SHA256)


def fetch_archive(
    folder: Path | None = None, url: str | None = None, sha256: str | None = None
) -> tuple[Path, bool]:
    """Where the paper's data are, and whether they had to be downloaded."""
    path = folder / ARCHIVE_NAME if folder else cached_archive()
    sha256 = sha256 or ARCHIVE_SHA256
    if not re.fullmatch(r"[0-9a-fA-F]{64}", sha256):
        raise InputError(f"--sha256 takes 64 hexadecimal digits, not {sha256!r}")
    if has_checksum(path, sha256):
        return path, False
    download(url or os.environ.get(MIRROR_VARIABLE) or ARCHIVE_URL, path, sha256)
    return path, True


def simulate_sensors(rows: int, *, seed: int = 0) -> "DataFrame":
    """Simulated readings of 16 sensors: the columns time, CO, Ethylene, and s1 to s16."""
    import pandas

    table = np.empty((len(COLUMNS), whole_number(rows, "rows", 1)))
    start = 0
    for chunk in simulate_array(rows, whole_number(seed, "seed", 0)):
        table[:, start : start + len(chunk)] = chunk.T
        start += len(chunk)
    return pandas.DataFrame(table.T, columns=COLUMNS, copy=False)


def write_simulation(rows: int, seed: int, out: Path | None, overwrite: bool = False) -> Path:
    """The same readings in the format of the paper's file, with constant memory."""
    chunks = simulate_array(whole_number(rows, "rows", 1), whole_number(seed, "seed", 0))
    with RunFolder(out, "simulated-sensors", overwrite=overwrite) as folder:
        path = folder.file("simulated_sensors.txt")
        write_array_file(path, chunks)
    return path
