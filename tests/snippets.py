"""The code blocks of a page of the manual. As a script, runs those of one page in order."""

import re
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path

FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
# These two install the project and run these very tests, so .ci/run runs them instead.
SET_UP = re.compile(r"^python3 -m venv .*$", re.MULTILINE)
FILE_NAME = re.compile(r"# ([\w./-]+\.toml)\n")


def blocks(page):
    """(language, first line, code) of each block."""
    text = page.read_text(encoding="utf-8")
    return [
        (match[2], text.count("\n", 0, match.start(3)) + 1, textwrap.dedent(match[3]))
        for match in FENCE.finditer(text)
    ]


def run(page):
    """Python blocks share their names. A TOML block that starts with `# name.toml` is saved."""
    names = {"__name__": "__main__"}
    for language, line, code in blocks(page):
        print(f"--- {page.name}, line {line}", file=sys.stderr, flush=True)
        if language == "python":
            exec(compile("\n" * (line - 1) + code, str(page), "exec"), names)
        elif language == "sh":
            script = SET_UP.sub("", code) if page.name == "README.md" else code
            subprocess.run(["sh", "-ec", script], check=True)
        elif language == "toml":
            tomllib.loads(code)
            if named := FILE_NAME.match(code):
                Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
                Path(named[1]).write_text(code, encoding="utf-8")


if __name__ == "__main__":
    run(Path(sys.argv[1]))
