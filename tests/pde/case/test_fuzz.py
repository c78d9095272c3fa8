"""Mangled case files, overrides and formulas are read or refused, and never crash."""

import numpy as np
import pytest
from mangling import mangled, refused_share
from small_cases import PLATE, WELLS

from inlm_fem.pde.case.file import load_case
from inlm_fem.pde.formulas import Formula
from inlm_fem.support.errors import InputError

VALUES = ["", "[]", "{}", "[[]]", "[{}]", "{a={}}", "true", "nan", "inf", "-1", "9" * 400, '""']
VALUES += ["1979-05-27", '"~nobody-here/a"', f'"{"n" * 300}"', '"\\u0000"', ".a", ".0", "[", "="]


def test_case_files(tmp_path):
    def read(path):
        case = load_case(path)
        case.fingerprint()
        if "file" in case.section("data"):
            with pytest.raises(InputError):
                case.section("data").path("file")

    files = mangled([PLATE.encode(), WELLS.encode()], VALUES, 200)
    assert 0 < refused_share(read, files, tmp_path / "case.toml") < 1


def test_overrides(tmp_path):
    (case := tmp_path / "case.toml").write_text(WELLS)
    samples = b"unknown . initial = 2|experiment . west . point_sources . 0 . at = [1, 2]"
    samples += (
        b"|boundary [0] . value = {a = 1}|data . columns . x = b|solver . inertia . alpha = 1"
    )

    def read(path):
        load_case(case, [path.read_text("latin-1").replace(" ", "")]).fingerprint()

    texts = mangled(samples.split(b"|"), VALUES, 200)
    assert 0 < refused_share(read, texts, tmp_path / "text") < 1


@pytest.mark.parametrize("key", ["a." * 50, "a." * 100_000], ids=len)
def test_a_deep_key_is_refused(tmp_path, key):
    (path := tmp_path / "case.toml").write_text(f"{key}a = 1\n{PLATE}")
    with pytest.raises(InputError, match="nested too deep"):
        load_case(path)
    path.write_text(PLATE)
    with pytest.raises(InputError, match="nested too deep"):
        load_case(path, {f"equation.source.{key}a": 1})


def test_formulas(tmp_path):
    samples = [b"where(0 < x <= 1 and not y == 2, sin(x) ** 2, - max(x, y, 1e-3) % 2) / 3 - pi"]
    parts = ["", *"()+-*/^,<=!&|.e'π²٣", "1e999", "not ", "min(", "x", " or ", "erf(", "()"]

    def read(path):
        values = Formula(path.read_bytes().decode(errors="replace"))(np.array([[0.5, 2, 3]]))
        assert values.shape == (1,) and np.isfinite(values).all()

    assert 0 < refused_share(read, mangled(samples, parts, 300), tmp_path / "text") < 1
