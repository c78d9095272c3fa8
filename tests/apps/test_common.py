import argparse

import pytest

from inlm_fem.apps.common import run_command, shell_quoted
from inlm_fem.report.progress import note
from inlm_fem.support.errors import InputError


def test_control_characters_do_not_reach_the_terminal(capsys):
    name = "a\x1b[31m\r\x9b\u202eé"

    def handler(arguments):
        print(name)
        note(name)
        raise InputError(name)

    parser = argparse.ArgumentParser()
    parser.set_defaults(handler=handler)
    assert run_command(parser, []) == 2
    shown = r"a\x1b[31m\r\x9b\u202eé" + "\n"
    assert capsys.readouterr() == (shown, f"{shown}error: {shown}")


@pytest.mark.parametrize(
    "platform, path, typed",
    [
        ("linux", "my plate/case.toml", "'my plate/case.toml'"),
        ("win32", r"C:\plate\case.toml", r"C:\plate\case.toml"),
        ("win32", r"R&D plate\case.toml", r'"R&D plate\case.toml"'),
    ],
)
def test_paths_are_quoted_for_the_shell(monkeypatch, platform, path, typed):
    with monkeypatch.context() as patch:
        patch.setattr("sys.platform", platform)
        assert shell_quoted(path) == typed
