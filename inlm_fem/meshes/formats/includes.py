"""Text files that pull in other files."""

import re
from pathlib import Path

from inlm_fem.files.text import read_text
from inlm_fem.meshes.formats.raw import MeshError


def read_with_includes(path: Path, include: re.Pattern[str]) -> str:
    """The text after a leading line break, each match replaced by the file in its first group."""

    def expand(file: Path, parents: tuple[Path, ...]) -> str:
        if file.resolve() in parents:
            raise MeshError(f"{file.name} includes itself")
        if not file.is_file():
            raise MeshError(f"it includes {file}, which is not there")
        chain = (*parents, file.resolve())
        return include.sub(
            lambda match: expand(find(match[1], file), chain), "\n" + read_text(file)
        )

    def find(name: str, parent: Path) -> Path:
        # Solvers differ on whether a name is relative to the main file or to the including one.
        name = name.strip().replace("\\", "/")
        return path.parent / name if (path.parent / name).exists() else parent.parent / name

    return expand(path, ())
