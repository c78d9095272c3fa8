import errno
import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from inlm_fem.files.run_folder import RunFolder, read_summary
from inlm_fem.support.errors import InputError


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(out=None, files=(), **options):
    with RunFolder(out, "plate", **options) as folder:
        for name in ("checkpoint.npz", *files):
            folder.file(name).write_text("ours")
        folder.write_summary({"resumed": folder.resumed})
    return folder.path


def names(folder):
    return {path.relative_to(folder).as_posix() for path in Path(folder).rglob("*")} - {".inlm-run"}


def test_runs_without_a_folder_get_numbered_ones_even_at_once():
    assert [run(), run()] == [Path("results/plate-001"), Path("results/plate-002")]
    with ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(lambda _: run(), range(24)))) == 24


def test_resume_finds_the_run_of_the_same_case_and_settings():
    first = run(inputs=["a.toml"], settings={"alpha": 1})
    second = run(inputs=["a.toml"], settings={"alpha": 2})
    run(inputs=["b.toml"], settings={"alpha": 1})
    assert run(inputs=["a.toml"], settings={"alpha": 1}, resume=True) == first
    assert run(inputs=["a.toml"], settings={"alpha": 3}, resume=True) == second
    assert read_summary(second)["resumed"]
    assert not read_summary(run(inputs=["c.toml"], resume=True))["resumed"]


def test_a_folder_that_holds_a_run_is_refused():
    run("out")
    with pytest.raises(InputError, match="out: already holds .*--overwrite.*--resume"):
        run("out")
    assert names("out") == {"checkpoint.npz", "summary.json"}


def test_overwriting_removes_what_the_run_wrote_and_nothing_else():
    Path("out/iterations").mkdir(parents=True)
    own = {"notes.txt", "simulated.csv", "iterations/mine.vtu", ".mine.1.tmp"}
    for name in own:
        Path("out", name).write_text("mine")
    run("out", ["old.png", "iterations/step_1.vtu", "more/a.csv"])
    Path("out/.old.png.partial.tmp").write_text("left by a kill")
    run("out", overwrite=True)
    assert names("out") == own | {"iterations", "checkpoint.npz", "summary.json"}


@pytest.mark.parametrize("options", [{}, {"overwrite": True}, {"resume": True}])
@pytest.mark.parametrize("name", ["summary.json", "report.html", "simulated.csv"])
def test_a_users_file_is_never_replaced(name, options):
    Path(name).write_text('{"format": 1}')
    with pytest.raises(InputError, match=f"{name}.*Move it away"):
        run(".", ["simulated.csv"], **options)
    assert Path(name).read_text() == '{"format": 1}'


def test_overwriting_spares_the_runs_own_input():
    run("out", ["model.json"])
    with pytest.raises(InputError, match="model.json: this run reads it"):
        run("out", inputs=["out/model.json"], overwrite=True)
    assert "model.json" in names("out")


def test_results_copied_without_hidden_files_still_count_as_a_run():
    original = run(files=["iterations/step_00001.vtu"])
    shutil.copytree(original, "copy", ignore=shutil.ignore_patterns(".*"))
    with pytest.raises(InputError, match="already holds"):
        run("copy")
    run("copy", overwrite=True)
    assert names("copy") == {"checkpoint.npz", "summary.json"}


def test_a_run_refused_for_its_input_changes_nothing():
    run("old")
    for out in (None, "new/deep", "old"):
        with pytest.raises(InputError, match="bad"), RunFolder(out, overwrite=True):
            raise InputError("bad")
    assert names(".") == {"old", "old/.inlm-run", "old/checkpoint.npz", "old/summary.json"}


def test_resume_does_not_take_over_another_kind_of_run():
    with RunFolder("out", "simulation") as folder:
        folder.file("simulated.csv").touch()
    with pytest.raises(InputError, match="already holds"):
        run("out", resume=True)


def test_a_run_killed_before_its_first_checkpoint_starts_again():
    with RunFolder("out", "plate") as folder:
        folder.file("iterations/step_00000.vtu").touch()
    assert not read_summary(run("out", resume=True))["resumed"]
    assert names("out") == {"checkpoint.npz", "summary.json"}


def test_a_resumed_run_drops_the_stale_files_of_the_broken_one():
    run("out", ["reconstruction.png"])
    run("out", resume=True)
    assert names("out") == {"checkpoint.npz", "summary.json"}


def test_a_damaged_ledger_removes_nothing_outside():
    run("out")
    Path("precious").touch()
    with open("out/.inlm-run", "a") as ledger:
        ledger.write(f'\n"../precious"\n{json.dumps(str(Path("precious").resolve()))}\n"cut sho')
    run("out", overwrite=True)
    assert Path("precious").exists()


def test_the_lock_holds_while_a_run_lives_and_no_longer():
    holder = (
        "from inlm_fem.files.run_folder import RunFolder\n"
        "with RunFolder('out') as folder:\n"
        "    folder.checkpoint.touch(); print(flush=True); input()"
    )
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", holder], stdin=pipe, stdout=pipe) as other:
        other.stdout.readline()
        for options in ({}, {"overwrite": True}, {"resume": True}):
            with pytest.raises(InputError, match="another run is writing"):
                run("out", **options)
        other.kill()
    assert read_summary(run("out", resume=True))["resumed"]


@pytest.mark.parametrize("out", ["file", "file/inside", "x" * 300])
def test_an_unwritable_folder_is_found_on_entering(out):
    Path("file").touch()
    with pytest.raises(InputError, match="cannot be written"):
        RunFolder(out).__enter__()


def test_a_full_disk_gives_one_message_and_keeps_the_old_file():
    resource = pytest.importorskip("resource")
    run("out")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    refusal = pytest.raises(InputError, match="out: the disk is full.*--resume")
    with refusal, RunFolder("out", resume=True) as folder:
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
        try:
            folder.write_summary({"long": "x" * 5000})
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert read_summary("out")["resumed"] is False
    assert names("out") == {"checkpoint.npz", "summary.json"}


def test_other_errors_pass_unchanged():
    with pytest.raises(PermissionError), RunFolder("out"):
        raise OSError(errno.EACCES, "denied")


def test_the_summary_is_strict_json_and_the_history_plain_csv():
    with RunFolder("out") as folder:
        folder.write_summary(
            {"a": np.array([1.5, np.nan]), "b": np.True_, "c": (-np.inf, Path("p"))}
        )
        folder.write_history([{"iteration": 0, "error": 0.1}, {"iteration": 1, "damping": 1 / 3}])
    summary = json.loads(Path("out/summary.json").read_text(), parse_constant=pytest.fail)
    assert summary.pop("versions")["numpy"] == np.__version__
    assert summary == {"format": 1, "a": [1.5, None], "b": True, "c": [None, "p"]}
    assert Path("out/history.csv").read_text() == f"iteration,error,damping\n0,0.1,\n1,,{1 / 3}\n"


@pytest.mark.parametrize(
    ("text", "cause"), [('{"format": 2}', "Upgrade"), ("[]", "no 'format'"), ('{"for', "damaged")]
)
def test_a_newer_or_foreign_summary_is_refused(text, cause):
    Path("summary.json").write_text(text)
    with pytest.raises(InputError, match=f"summary.json: .*{cause}"):
        read_summary(".")


def test_a_share_without_locks_is_not_taken_for_another_run(tmp_path, monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    monkeypatch.setattr(errno, "ENOTSUP", 45)  # On macOS it differs from EOPNOTSUPP.

    def refuse(*arguments):
        raise OSError(45, "Operation not supported")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with RunFolder(tmp_path) as folder:
        folder.write_summary({})
    assert (tmp_path / "summary.json").exists()
