"""What both commands share: the options for output, and the exit status."""

import argparse
import errno
import os
import re
import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from inlm_fem.support.errors import EvaluationError, InputError
from inlm_fem.support.terminal import escaped_output, printable

DONE = 0
GOAL_MISSED = 1
BAD_INPUT = 2

Handler = Callable[[argparse.Namespace], int]


def add_commands(
    parser: argparse.ArgumentParser, demo: Handler, default: str
) -> Callable[[str, Handler, str], argparse.ArgumentParser]:
    """Let `parser` run the demo. Returns ``command(name, handler, purpose)``, which adds one."""
    parser.set_defaults(handler=demo)
    add_output_options(parser, default, resumable=True)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")

    def command(name: str, handler: Handler, purpose: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=purpose)
        added.set_defaults(handler=handler)
        return added

    return command


def add_output_options(
    parser: argparse.ArgumentParser,
    default: str,
    *,
    resumable: bool = False,
    replaceable: bool = True,
) -> None:
    """Add ``--out``, ``--no-plots``, ``--overwrite`` and, for a solve, ``--resume``.

    `default` tells the reader of ``--help`` where the results go when ``out`` is None. An option
    given before the sub-command's name holds too, so none has a default of argparse's:
    `run_command` fills in what was left out.
    """
    unset = argparse.SUPPRESS
    parser.add_argument(
        "--out", type=Path, default=unset, metavar="DIR", help=f"where to write ({default})"
    )
    parser.add_argument("--no-plots", action="store_true", default=unset, help="draw no pictures")
    if replaceable:
        parser.add_argument(
            "--overwrite", action="store_true", default=unset, help="replace earlier results in DIR"
        )
    if resumable:
        parser.add_argument(
            "--resume", action="store_true", default=unset, help="go on from the checkpoint in DIR"
        )


def run_command(parser: argparse.ArgumentParser, argv: Sequence[str] | None) -> int:
    """Call the chosen command's handler, and give the exit status.

    Bad input ends in one message on standard error, with no traceback.
    """
    left_out = argparse.Namespace(out=None, no_plots=False, overwrite=False, resume=False)
    arguments = parser.parse_args(argv, left_out)
    try:
        with escaped_output():
            return arguments.handler(arguments)
    except (InputError, EvaluationError) as error:
        return _refuse(str(error))
    except BrokenPipeError:
        # The reader, such as `head`, has left; Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return GOAL_MISSED
    except OSError as error:
        return _refuse(_describe(error))
    except MemoryError:
        return _refuse("the problem does not fit into this machine's memory")
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return GOAL_MISSED


def exit_status(goal_reached: bool) -> int:
    return DONE if goal_reached else GOAL_MISSED


def shell_quoted(path: str | os.PathLike[str]) -> str:
    """As it must be typed in a command. Windows' cmd knows double quotes only."""
    text = os.fspath(path)
    if sys.platform != "win32":
        return shlex.quote(text)
    return text if re.fullmatch(r"[\w.:\\/-]+", text) else f'"{text}"'


def _refuse(message: str) -> int:
    print(f"error: {printable(message)}", file=sys.stderr)
    return BAD_INPUT


def _describe(error: OSError) -> str:
    message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"{message}. Make room, then run again; a solve goes on with --resume"
    return message
