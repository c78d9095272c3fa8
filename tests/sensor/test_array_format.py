import zipfile

import numpy as np
import pytest

from inlm_fem.sensor.data import array_format as sensor_array
from inlm_fem.sensor.data.array_format import HEADER, write_array_file
from inlm_fem.sensor.data.simulator import COLUMNS
from inlm_fem.sensor.data.sources import open_source
from inlm_fem.support.errors import InputError

# Of all widths, so that fields overflow their padding and lines may end in spaces.
_RANDOM = np.random.default_rng(0)
VALUES = (_RANDOM.normal(size=(40, 19)) * 10.0 ** _RANDOM.integers(0, 6, (40, 19))).round(2)
RESAVED = {
    "as written": lambda text: text.encode(),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "no last line end": lambda text: text.rstrip().encode(),
    "indented": lambda text: text.replace("\n", "\n  ").encode(),
    "tabs": lambda text: (HEADER + text.removeprefix(HEADER).replace(" ", "\t")).encode(),
    "title and comments": lambda text: ("Run 7\n" + text.replace("\n", "\n\n# ok\n")).encode(),
}


@pytest.fixture
def path(tmp_path):
    write_array_file(tmp_path / "array.txt", [VALUES[:25], VALUES[25:]])
    return tmp_path / "array.txt"


@pytest.fixture(params=[61, 1000, 2**23])
def piece_size(request, monkeypatch):
    monkeypatch.setattr(sensor_array, "_PIECE_BYTES", request.param)


def read(path, **options):
    return np.transpose(open_source(path, **options).columns(COLUMNS))


def test_specimen_of_the_original_is_read_and_written_back_byte_for_byte(shared, tmp_path):
    specimen = shared / "data/sensors/ethylene_CO_head.txt"
    values = read(specimen)
    assert np.array_equal(values, np.loadtxt(specimen, skiprows=1))
    write_array_file(tmp_path / "again.txt", [values])
    assert (tmp_path / "again.txt").read_bytes() == specimen.read_bytes()


@pytest.mark.parametrize("how", RESAVED)
def test_every_row_is_read_once_wherever_the_pieces_end(path, piece_size, how):
    path.write_bytes(RESAVED[how](path.read_text()))
    assert np.array_equal(read(path), VALUES)
    assert len(open_source(path).lines()) == len(VALUES)


def test_regular_rows_take_the_fast_parser(path):
    text = path.read_bytes().partition(b"\n")[2]
    assert np.array_equal(sensor_array._parse_regular(text, [18, 3]), VALUES.T[[18, 3]])


def test_zip_gives_the_papers_member(path, piece_size):
    with zipfile.ZipFile(archive := path.with_suffix(".zip"), "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("ethylene_methane.txt", HEADER.replace("CO", "Methane") + "1 " * 19)
        file.write(path, "data/ethylene_CO.txt")
    assert np.array_equal(read(archive), VALUES)
    assert open_source(archive).lines().tolist() == list(range(2, 42))
    content = bytearray(archive.read_bytes())
    content[len(content) // 2] ^= 0xFF
    archive.write_bytes(content)
    with pytest.raises(InputError, match="array.zip"):
        read(archive)


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize(
    "line, message", [("1 2 3", "has 3 values, not 19"), ("1 " * 18 + "oops", "'oops' is not a")]
)
def test_bad_line_is_named(path, piece_size, line, message, line_end):
    lines = path.read_text().splitlines()
    lines[29] = line
    path.write_bytes(line_end.join(lines).encode())
    with pytest.raises(InputError, match=f"array.txt, line 30: {message}"):
        read(path)


def test_marker_of_a_missing_reading(path):
    assert np.isnan(read(path, missing=(VALUES[3, 7],))[3, 7])
