"""`sensor fetch` against a server on loopback. No test knows another address."""

import hashlib
import io
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from inlm_fem.apps.sensor import main
from inlm_fem.sensor.data import download
from inlm_fem.sensor.data import provide as sensor_data

CONTENT = bytes(range(256)) * 9000


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        if self.path == "/absent":
            self.send_error(404)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write({"/cut": CONTENT[:1500], "/other": CONTENT[::-1]}.get(self.path, CONTENT))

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
    "address, cause", [("/absent", "404"), ("/cut", "broke after 1,500"), ("/other", "SHA-256")]
)
def test_failure_is_explained_and_leaves_nothing(server, tmp_path, capsys, address, cause):
    assert main(["fetch", "--url", server.url + address]) == 2
    assert cause in capsys.readouterr().err
    assert not files(tmp_path)


def test_other_folder_and_checksum(server, tmp_path):
    checksum = hashlib.sha256(CONTENT[::-1]).hexdigest().upper()
    options = ["--url", f"{server.url}/other", "--out", str(tmp_path / "here")]
    assert main(["fetch", *options, "--sha256", checksum]) == 0
    assert [path.read_bytes() for path in files(tmp_path / "here")] == [CONTENT[::-1]]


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
