"""Text files that pull in other files."""

import re
from pathlib import Path

from inlm_fem.meshes.formats.raw import MeshError
from inlm_fem.meshes.formats.source import MAX_UNPACKED, Source

_MOST_INCLUDES = 10_000


def read_with_includes(source: Source, include: re.Pattern[str]) -> str:
    """The text after a leading line break, each match replaced by the file in its first group."""
    sizes: list[int] = []

    def expand(file: Source, parents: tuple[Path, ...]) -> str:
        chain = (*parents, file.path.resolve())
        return include.sub(lambda match: expand(find(match[1], chain), chain), "\n" + file.text())

    def find(name: str, chain: tuple[Path, ...]) -> Source:
        # Solvers differ on whether a name is relative to the main file or to the including one.
        name = name.strip().replace("\\", "/")
        paths = source.path.parent / name, chain[-1].parent / name
        path = next((path for path in paths if path.is_file()), None)
        if path is None:
            raise MeshError(f"it includes {paths[0]}, which is not there")
        if path.resolve() in chain:
            raise MeshError(f"{path.name} includes itself")
        file = Source(path)
        sizes.append(len(file.content))
        if len(sizes) > _MOST_INCLUDES or sum(sizes) > MAX_UNPACKED:
            raise MeshError(f"it includes more than {_MOST_INCLUDES:,} files or 1 GB; join them")
        return file

    return expand(source, ())
