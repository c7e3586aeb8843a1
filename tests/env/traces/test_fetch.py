"""Every address here is that of the test's own server on loopback."""

import threading
import urllib.parse
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from groupcast_env import GroupCastError
from groupcast_env.traces.datasets.catalogue import Dataset, dataset
from groupcast_env.traces.datasets.download import Patience
from groupcast_env.traces.datasets.fetch import Fetch
from groupcast_env.traces.logs import load_windows
from tests.env.traces.samples import ghent, hsdpa, write, zipped

LOGS = {"bus/a.log": hsdpa([1, 2, 3]).encode(), "tram/b.log": hsdpa([4, 5, 6]).encode()}
PAGE = b"<!DOCTYPE html><title>Down for maintenance</title>"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.asked.append((self.path, self.headers["Range"]))
        fault = server.faults[self.path].pop(0) if server.faults.get(self.path) else None
        body = PAGE if fault == "page" else server.files.get(self.path)
        if fault == "silence":
            server.closing.wait()
            return
        if body is None or fault == 503:
            self.send_error(fault or 404)
            return
        start = int(self.headers["Range"][6:-1]) if self.headers["Range"] and server.ranges else 0
        self.send_response(206 if start else 200)
        if start:
            self.send_header("Content-Range", f"bytes {start}-{len(body) - 1}/{len(body)}")
        if fault != "cut at a line":
            self.send_header("Content-Length", str(len(body) - start))
        self.end_headers()
        end = {"cut": start + 10, "cut at a line": body.find(b"\n") + 1}.get(fault)
        self.wfile.write(body[start:end])

    def log_message(self, *_):
        pass


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.setenv("GROUPCAST_DATA", str(tmp_path / "data"))
    monkeypatch.setenv("no_proxy", "*")
    return tmp_path / "data"


@pytest.fixture
def server(data):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files = {f"/main/{path}": raw for path, raw in LOGS.items()}
        server.faults, server.asked, server.ranges = {}, [], True
        server.closing, server.url = threading.Event(), f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()


def local_set(server, name="hsdpa"):
    addresses = (f"{server.url}/main/", f"{server.url}/mirror/")
    keys = {"name": name, "citation": "", "terms": "", "addresses": addresses, "files": 2}
    bare = Dataset(**keys, options={"format": name})
    if name == "ghent":
        return bare.model_copy(update={"archive": "all.zip"})
    digests = {path: bare.digest_and_logs(path, raw)[0] for path, raw in LOGS.items()}
    return bare.model_copy(update={"digests": digests})


def fetch(server, name="hsdpa", source=None, overwrite=False, silence_s=20):
    patience = Patience(silence_s=silence_s, pause_s=0)
    return Fetch(local_set(server, name), source, patience=patience).run(overwrite)


def installed(folder):
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*.log")}


def test_a_set_is_installed_and_not_downloaded_twice(server, data):
    assert fetch(server).received_bytes == sum(map(len, LOGS.values()))
    assert installed(data / "hsdpa") == LOGS
    assert fetch(server).fetched == 0
    assert len(server.asked) == 2
    assert [path.name for path in data.iterdir()] == ["hsdpa"]


def test_logs_are_verified_on_content_so_line_ends_may_differ(server, data):
    server.files["/main/bus/a.log"] = LOGS["bus/a.log"].replace(b"\n", b" \r\n")
    assert fetch(server).fetched == 2


@pytest.mark.parametrize("ranges", [True, False])
def test_a_truncated_reply_is_continued_or_started_over(server, data, ranges):
    server.faults["/main/bus/a.log"], server.ranges = ["cut"], ranges
    fetch(server)
    assert server.asked[1] == ("/main/bus/a.log", "bytes=10-")
    assert installed(data / "hsdpa") == LOGS


@pytest.mark.parametrize(
    ("faults", "tries", "message"),
    [
        (["cut"] * 9, 3, "cut short"),
        ([503] * 9, 3, "HTTP 503, after 3 tries"),
        (["page"], 1, "HTML"),
        (["cut at a line"], 1, "not those of the published log"),
    ],
)
def test_a_failure_installs_nothing_and_the_next_run_resumes(server, data, faults, tries, message):
    server.faults["/main/tram/b.log"] = faults
    with pytest.raises(GroupCastError, match=f"(?s)tram/b.log.*{message}.*HTTP 404.*resume"):
        fetch(server)
    assert [path for path, _ in server.asked[1:]] == [
        *["/main/tram/b.log"] * tries,
        "/mirror/tram/b.log",
    ]
    assert not (data / "hsdpa").exists()
    server.faults.clear()
    assert fetch(server).fetched == 1
    assert installed(data / "hsdpa") == LOGS


def test_a_silent_server_times_out(server):
    server.faults["/main/bus/a.log"] = ["silence"] * 3
    with pytest.raises(GroupCastError, match="timed out, after 3 tries"):
        fetch(server, source=f"{server.url}/main", silence_s=0.05)


def test_the_mirror_takes_over_and_is_then_asked_first(server, data):
    server.files = {f"/mirror/{path}": raw for path, raw in LOGS.items()}
    fetch(server)
    asked = [path for path, _ in server.asked]
    assert asked == ["/main/bus/a.log", "/mirror/bus/a.log", "/mirror/tram/b.log"]


def test_with_another_source_the_publisher_is_never_asked(server):
    with pytest.raises(GroupCastError, match="HTTP 404"):
        fetch(server, source=f"{server.url}/other")
    assert [path for path, _ in server.asked] == ["/other/bus/a.log"]


def test_a_folder_in_any_layout_is_a_source(server, data, tmp_path):
    for path, raw in LOGS.items():
        write(tmp_path / "copy" / path.split("/")[1], raw)
    fetch(server, source=str(tmp_path / "copy"))
    assert (installed(data / "hsdpa"), server.asked) == (LOGS, [])


def test_a_changed_log_is_replaced_only_when_asked(server, data):
    fetch(server)
    write(data / "hsdpa" / "bus" / "a.log", "mine")
    with pytest.raises(GroupCastError, match=r"bus/a\.log.*--overwrite"):
        fetch(server)
    assert fetch(server, overwrite=True).fetched == 1
    assert installed(data / "hsdpa") == LOGS


def test_an_archive_is_unpacked_inside_its_folder_alone(server, data, tmp_path):
    files = {"../../a.log": ghent(), "/logs/b.log": ghent(), "README": "hello"}
    server.files["/main/all.zip"] = zipped(files)
    fetch(server, "ghent")
    assert installed(tmp_path).keys() == {"data/ghent/a.log", "data/ghent/b.log"}
    with pytest.warns(UserWarning, match="2 logs where the published set has 40"):
        assert [window.log for window in load_windows("ghent", "test")] == ["a.log"]


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (PAGE, "not a zip archive"),
        (zipped({"a.log": ghent()})[:-5], "cut short"),
        (zipped({"a.log": ghent(), "b.log": PAGE}), "b.log: it is HTML"),
    ],
    ids=["page", "truncated", "bad member"],
)
def test_a_bad_archive_leaves_nothing(server, data, reply, message):
    server.files["/main/all.zip"] = reply
    with pytest.raises(GroupCastError, match=message):
        fetch(server, "ghent")
    assert not data.exists()


def test_the_catalogue_accepts_the_real_logs_over_http(real_data, server, data):
    folder = real_data / "hsdpa"
    server.files = {f"/{path}": raw for path, raw in installed(folder).items()}
    assert Fetch(dataset("hsdpa"), server.url).run().fetched == 86
    assert dataset("hsdpa").folder == data / "hsdpa"
    assert len(load_windows("hsdpa", "all")) == 1030


@pytest.mark.parametrize("name", ["ucc5g", "pensieve"])
def test_a_set_is_fetched_from_its_published_paths(name, real_data, server, data):
    known, folder = dataset(name), real_data / name
    for path in [known.archive] if known.archive else known.digests:
        server.files[f"/{urllib.parse.quote(path)}"] = (folder / path).read_bytes()
    assert Fetch(known, server.url).run().fetched == known.files
    assert load_windows(name, "test")
