import os
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from reconstructions import made_up, unit_mesh

from inlm_fem.files.run_folder import RunFolder
from inlm_fem.pde.report.page import write_pde_report
from inlm_fem.report.charts import prediction_charts
from inlm_fem.report.renderer import Renderer
from inlm_fem.sensor.report import write_sensor_report

NAME = '"><script>document.title="ran"</script> $a^$ 温度'


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.texts, self.headings = [], [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)
        if self.tags[-1:] == ["h2"] and text.strip():
            self.headings.append(text)


@pytest.fixture(scope="module")
def sensor_page(tmp_path_factory):
    found = made_up(unit_mesh("quad"))
    summary = {"test_rows": 40, "performance": 0.9712, "notes": [NAME], "settings": {NAME: [NAME]}}
    # The user's own matplotlib settings must not matter.
    with (
        RunFolder(tmp_path_factory.mktemp("run")) as folder,
        matplotlib.rc_context({"text.usetex": True}),
    ):
        notes = write_sensor_report(
            folder,
            summary=found.summary | summary,
            history=found.result.history,
            target=NAME,
            measured=found.measured,
            predicted=found.predicted,
        )
    assert notes == []
    return folder.path / "report.html"


def assert_self_contained_and_harmless(page):
    assert len(page.addresses) >= 6
    assert all(address.startswith("data:image/png;base64,iVBOR") for address in page.addresses)
    assert "script" not in page.tags
    assert page.texts.count(NAME) >= 3


def test_the_sensor_page(sensor_page):
    page = Parsed(sensor_page.read_text(encoding="utf-8"))
    assert_self_contained_and_harmless(page)
    assert "97.12 %" in page.texts


def test_the_pde_page(tmp_path):
    found = made_up(unit_mesh("triangle", 4), extras=["truth"])
    found.summary.update(
        converged=False, case=NAME, regions={NAME: 2.5}, inclusions=[{"kind": NAME, "size": 0.125}]
    )
    with RunFolder(tmp_path) as folder, Renderer() as renderer:
        write_pde_report(folder, found, renderer)
    page = Parsed((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert_self_contained_and_harmless(page)
    assert {"Not converged", found.result.message, "2.5", "0.125"} <= set(page.texts)
    assert page.headings == [
        *("The reaction of each region", "Reconstruction", "Inclusions", "Fit to the readings"),
        *("Convergence", "What to try next", "Settings"),
    ]


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_a_browser_shows_the_name_as_text(sensor_page, tmp_path):
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--dump-dom",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    command = ["chromium", *flags, f"--user-data-dir={tmp_path}", sensor_page.as_uri()]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    assert_self_contained_and_harmless(Parsed(dom))


def test_one_spike_in_a_million_rows_stays_visible():
    predicted = np.zeros(1_000_000)
    predicted[123_457] = 9
    line = prediction_charts(np.zeros(1_000_000), predicted, "a")[1].traces[1]
    assert len(line.y) < 10_000 and max(line.y) == 9


def test_the_child_draws_what_the_parent_would(monkeypatch):
    rows = [prediction_charts(np.arange(5.0), np.arange(5.0) ** 2, "a")]
    here = Renderer().draw(rows, with_sheet=True)
    monkeypatch.delitem(sys.modules, "matplotlib.figure")
    monkeypatch.setattr(Renderer, "_easel", None)
    with Renderer(ahead=True) as renderer:
        assert renderer.draw(rows, with_sheet=True) == here
