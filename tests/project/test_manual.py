"""The manual's snippets run, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import snippets

ROOT = Path(__file__).resolve().parents[2]
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = MANUAL + [
    page
    for folder in ("apps", "benchmarks", "data", "meshes")
    for page in ROOT.glob(f"{folder}/*.md")
]
RUN = {"python", "sh", "toml"}


def name(page):
    return page.relative_to(ROOT).as_posix()


def prose(page):
    return snippets.FENCE.sub("", page.read_text(encoding="utf-8"))


def links(page):
    """(file, anchor) of each relative link and picture."""
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    targets = re.findall(r'(?:\]\(|src=")([^)"\s]+)', text)
    local = [target.partition("#") for target in targets if not re.match(r"\w+:", target)]
    return [((page.parent / file).resolve() if file else page, anchor) for file, _, anchor in local]


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [page for page in MANUAL if RUN & {b[0] for b in snippets.blocks(page)}], ids=name
)
def test_the_snippets_run(page, tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    finished = subprocess.run(
        [sys.executable, snippets.__file__, page],
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "MPLBACKEND": "agg", "PYVISTA_OFF_SCREEN": "true"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=600,
    )
    assert finished.returncode == 0, finished.stderr[-3000:]


def test_no_snippet_escapes_under_another_name():
    languages = {block[0] for page in MANUAL for block in snippets.blocks(page)}
    assert languages <= RUN | {"text", "json", "csv", "math"}


def test_the_readme_has_both_set_up_lines():
    demo, tests = snippets.SET_UP.findall(MANUAL[0].read_text(encoding="utf-8"))
    assert "inlm_fem.apps.pde" in demo
    assert "pytest" in tests


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_the_links_lead_somewhere(page):
    broken = [
        f"{file}#{anchor}"
        for file, anchor in links(page)
        if not file.exists() or (anchor and file.suffix == ".md" and anchor not in anchors(file))
    ]
    assert broken == []


def test_every_page_is_in_the_readme_and_every_picture_on_a_page():
    assert set(MANUAL[1:]) <= {file for file, _ in links(MANUAL[0])}
    assert set(ROOT.glob("docs/images/*")) <= {file for page in PAGES for file, _ in links(page)}
