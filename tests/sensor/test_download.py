"""`sensor fetch` against a server on loopback. No test knows another address."""

import hashlib
import io
import threading
import zipfile
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from inlm_fem.apps.sensor import main
from inlm_fem.sensor.data import download
from inlm_fem.sensor.data import provide as sensor_data

CONTENT = bytes(range(256)) * 9000
with zipfile.ZipFile(repacked := io.BytesIO(), "w") as archive:
    archive.writestr("readings.txt", "1 2 3")
OTHER = {"/other": repacked.getvalue(), "/login": b"<html>Please sign in</html>"}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        tries = len(self.server.requests)
        if self.path == "/absent" or (self.path, tries) == ("/flaky", 1):
            self.send_error(404 if self.path == "/absent" else 503)
            return
        content = OTHER.get(self.path, CONTENT)
        self.send_response(200)
        if self.path != "/unannounced":
            self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        cut = self.path == "/cut" or (self.path, tries) == ("/flaky", 2)
        with suppress(ConnectionError):
            self.wfile.write(content[:1500] if cut else content)

    def log_message(self, *arguments):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
        monkeypatch.setenv(sensor_data.MIRROR_VARIABLE, f"{server.url}/mirror")
        monkeypatch.setattr(sensor_data, "ARCHIVE_URL", f"{server.url}/original")
        monkeypatch.setattr(sensor_data, "ARCHIVE_SHA256", hashlib.sha256(CONTENT).hexdigest())
        monkeypatch.setattr(download, "_PAUSE_SECONDS", (0, 0))
        yield server
        server.shutdown()


def files(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def test_downloads_once_and_again_when_the_cache_is_damaged(server, tmp_path):
    assert main(["fetch"]) == main(["fetch"]) == 0
    assert server.requests == ["/mirror"]
    (cached,) = files(tmp_path)
    cached.write_bytes(CONTENT[:-1])
    assert main(["fetch"]) == 0
    assert cached.read_bytes() == CONTENT


@pytest.mark.parametrize(
    "address, cause, tries",
    [
        ("/absent", "404", 1),
        ("/cut", "broke after 1,500", 3),
        ("/other", "SHA-256", 1),
        ("/login", "login page", 1),
    ],
)
def test_failure_is_explained_and_leaves_nothing(server, tmp_path, capsys, address, cause, tries):
    assert main(["fetch", "--url", server.url + address]) == 2
    message = capsys.readouterr().err
    assert cause in message and ("--sha256" in message) == (address == "/other")
    assert len(server.requests) == tries
    assert not files(tmp_path)


def test_a_busy_server_and_a_broken_connection_are_tried_again(server, tmp_path):
    assert main(["fetch", "--url", f"{server.url}/flaky"]) == 0
    assert [path.read_bytes() for path in files(tmp_path)] == [CONTENT]


@pytest.mark.parametrize("address", ["/announced", "/unannounced"])
def test_the_size_is_capped(server, tmp_path, capsys, monkeypatch, address):
    monkeypatch.setattr(download, "MAX_BYTES", len(CONTENT) - 1)
    assert main(["fetch", "--url", server.url + address]) == 2
    assert "larger than the limit" in capsys.readouterr().err
    assert not files(tmp_path)


def test_other_folder_and_checksum(server, tmp_path):
    checksum = hashlib.sha256(OTHER["/other"]).hexdigest().upper()
    options = ["--url", f"{server.url}/other", "--out", str(tmp_path / "here")]
    assert main(["fetch", *options, "--sha256", checksum]) == 0
    assert [path.read_bytes() for path in files(tmp_path / "here")] == [OTHER["/other"]]


def test_no_partial_file_exists_at_any_time_nor_after_ctrl_c(tmp_path, monkeypatch):
    def interrupted(url):
        yield CONTENT, None
        assert not files(tmp_path)
        raise KeyboardInterrupt

    monkeypatch.setattr(download, "_chunks", interrupted)
    assert main(["fetch"]) == 1
    assert not files(tmp_path)


def test_bar_on_a_terminal(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    assert main(["fetch"]) == 0
    assert "B/s" in terminal.getvalue()
