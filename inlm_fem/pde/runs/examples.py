"""``pde init``: a worked example, copied with its mesh and data, to start from."""

import re
from pathlib import Path

from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import unknown_name

DEFAULT_EXAMPLE = "heat_loss"

_PACKAGE = Path(__file__).resolve().parents[2]
_NAMED_FILE = re.compile(r'"\.\./((?:meshes|data)/([^"/]+))"')


def examples() -> dict[str, Path]:
    """Case files and scripts by name. A wheel has them inside the package, a checkout beside it."""
    root = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent
    paths = sorted([*root.glob("apps/*.toml"), *root.glob("apps/*.py")], key=lambda p: p.suffix)
    return dict(sorted({path.stem: path for path in paths}.items()))


def copy_example(name: str, out: Path | None) -> Path:
    """Returns the case file or script. No existing file is touched."""
    known = examples()
    if name not in known:
        raise InputError(unknown_name("example", name, known))
    source, folder = known[name], (out or Path(name)).expanduser()
    text = source.read_text(encoding="utf-8")
    main = folder / ("case.toml" if source.suffix == ".toml" else source.name)
    contents = {main: _NAMED_FILE.sub(r'"\2"', text).encode()}
    for relative, _ in _NAMED_FILE.findall(text):
        path = source.parents[1] / relative
        for part in filter(Path.exists, (path, path.with_suffix(".geo"))):
            contents[folder / part.name] = part.read_bytes()
    for path in contents:
        if path.exists() or path.is_symlink():
            raise InputError(f"{path}: exists already. Choose another folder with --out")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in contents.items():
        with path.open("xb") as file:
            file.write(content)
    return main
