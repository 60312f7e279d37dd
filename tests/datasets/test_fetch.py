"""Downloads, from a loopback server that serves the real files and can misbehave."""

import doctest
import hashlib
import shutil
import socket
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from sleepapnea import datasets
from sleepapnea.datasets import DownloadError
from sleepapnea.io import FileWarning

FOLDERS = {"challenge-2018": "cinc2018", "sleep-edfx": "sleep-edf"}
A05 = {"records": "a05", "channels": []}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, (_, slug, *_, name) = self.server, self.path.split("/")
        server.asked.append(self.path.removeprefix(f"/{slug}/1.0.0/"))
        file = server.root / FOLDERS.get(slug, slug) / name
        body = server.extra.get(name) or (file.read_bytes() if file.is_file() else None)
        fault = server.faults[name].pop(0) if server.faults.get(name) else None
        if isinstance(fault, tuple):
            self.send_response(fault[0])
            self.send_header("Retry-After", fault[1])
            return self.end_headers()
        if body is None or fault == "busy":
            return self.send_error(503 if fault else 404)
        if fault == "corrupt":
            body = bytes([body[0] ^ 1]) + body[1:]
        elif fault == "page":
            body = b"<html>Please sign in</html>"
        start = int(self.headers.get("Range", "bytes=0-")[6:-1]) if server.ranges else 0
        if start >= len(body):
            return self.send_error(416)
        self.send_response(206 if start else 200)
        if start:
            self.send_header("Content-Range", f"bytes {start}-{len(body) - 1}/{len(body)}")
        body = body[start:]
        if fault != "unannounced cut":
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        cut = fault in ("stall", "cut", "unannounced cut")
        body = body[:5000] if fault == "drop" else body[: len(body) // 2] if cut else body
        server.sent[name] += len(body)
        self.wfile.write(body)
        if fault == "stall":
            server.closing.wait(10)

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    """Point the mirror at a loopback port that nothing listens on, and the cache at scratch."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{probe.getsockname()[1]}"
    monkeypatch.setenv("SLEEPAPNEA_MIRROR", url)
    monkeypatch.setenv("SLEEPAPNEA_DATA", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("sleepapnea.datasets.transfer._FIRST_PAUSE", 0)
    return url


@pytest.fixture
def server(data_dir, offline, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.root, server.asked, server.faults, server.extra = data_dir, [], {}, {}
        server.ranges, server.sent = False, Counter()
        server.closing, server.url = threading.Event(), f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        monkeypatch.setenv("SLEEPAPNEA_MIRROR", server.url)
        yield server
        server.closing.set()
        server.shutdown()


def names(folder):
    return {path.name for path in folder.rglob("*") if path.is_file()}


def test_only_what_is_asked_for_is_fetched_and_only_once(server, offline, tmp_path):
    (night,) = datasets.fetch_apnea_ecg(**A05)
    assert (len(night.labels), night.metadata["ahi"]) == (454, 41)
    wanted = {"SHA256SUMS.txt", "additional-information.txt", "a05.hea", "a05.qrs", "a05.apn"}
    assert sorted(server.asked) == sorted(wanted)
    assert names(tmp_path / "apnea-ecg") == wanted
    assert datasets.fetch_apnea_ecg(**A05, mirror=offline)[0].labels.equals(night.labels)


@pytest.mark.parametrize("channel, file", [("ecg", "a01.dat"), ("spo2", "a01r.dat")])
def test_a_channel_fetches_its_own_file(server, channel, file):
    with pytest.raises(DownloadError, match=f"{file}: the server answered 404"):
        datasets.fetch_apnea_ecg(records="a01", channels=[channel])
    assert [name for name in server.asked if name.endswith(".dat")] == [file]


def test_a_wrong_request_downloads_nothing(server):
    with pytest.raises(ValueError, match="no channel 'spo2'"):
        datasets.fetch_apnea_ecg(records="a05", channels=["spo2"])
    with pytest.raises(ValueError, match="no record 'ucddb004'"):
        datasets.fetch_ucddb(records="ucddb004")
    with pytest.raises(ValueError, match="ucddb002 has no channel 'Left leg'"):
        datasets.fetch_ucddb(records=["ucddb011", "ucddb002"], channels=["Left leg"])
    assert server.asked == []


@pytest.mark.filterwarnings("ignore:.*has no SHA256SUMS.txt")
@pytest.mark.parametrize(
    ("fetch", "record"),
    [("fetch_slpdb", "slp03"), ("fetch_cinc2018", "tr03-0005"), ("fetch_sleep_edf", "SC4001")],
)
def test_a_missing_channel_is_refused_before_the_signals_are_asked_for(server, fetch, record):
    with pytest.raises(ValueError, match=f"{record} has no channel 'T4-M1'"):
        getattr(datasets, fetch)(records=record, channels=["T4-M1"])
    assert all(name.endswith((".hea", "SUMS.txt")) for name in server.asked)


def test_slpdb_and_sleep_edf(server, tmp_path):
    assert len(datasets.fetch_slpdb(tmp_path / "here", channels=[])) == 18
    assert len(names(tmp_path / "here")) == 1 + 3 * 18
    (night,) = datasets.fetch_sleep_edf(records="SC4011", channels=[])
    assert server.asked[-1] == "sleep-cassette/SC4011EH-Hypnogram.edf"
    assert len(night.stages) > 100


def serve_ucddb(server, data_dir):
    # The local subject sheet is not byte for byte the one in the database's list.
    files = [data_dir / "ucddb/SubjectDetails.xls", *data_dir.glob("ucddb/ucddb0*")]
    lines = [f"{hashlib.sha256(f.read_bytes()).hexdigest()} {f.name}\n" for f in files]
    server.extra["SHA256SUMS.txt"] = "".join(lines).encode()


@pytest.mark.filterwarnings("ignore:.*has no SHA256SUMS.txt")
@pytest.mark.parametrize("name", [n for n in datasets.__all__ if n.startswith(("load", "fetch"))])
def test_the_examples_that_need_a_database_run(server, data_dir, monkeypatch, name):
    monkeypatch.chdir(data_dir)
    server.extra["RECORDS"] = b"tr03-0005/\n" if name == "fetch_cinc2018" else None
    if name == "fetch_ucddb":
        serve_ucddb(server, data_dir)
    text = getattr(datasets, name).__doc__.replace("# doctest: +SKIP", "")
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    assert doctest.DocTestRunner().run(example) == (0, 3)


def test_ucddb(server, data_dir):
    serve_ucddb(server, data_dir)
    assert sum(len(night.events) for night in datasets.fetch_ucddb(channels=[])) == 3428


def test_cinc2018_from_a_mirror_without_checksums(server, tmp_path):
    server.extra["RECORDS"] = b"tr03-0005/\ntr14-0291/\n"
    with pytest.warns(FileWarning, match="has no SHA256SUMS.txt"):
        nights = datasets.fetch_cinc2018(channels=[], target=True)
    assert [night.name for night in nights] == ["tr03-0005", "tr14-0291"]
    assert "training/tr14-0291/tr14-0291.arousal" in server.asked
    assert datasets.load_cinc2018_target(tmp_path / "challenge-2018", "tr03-0005").max() == 1


@pytest.mark.parametrize("name", ["a05.qrs", "SHA256SUMS.txt"])
@pytest.mark.parametrize("fault", ["stall", "cut", "unannounced cut", "corrupt", "page", "busy"])
def test_a_passing_fault_is_retried(server, data_dir, tmp_path, name, fault):
    server.faults[name] = [fault]
    datasets.fetch_apnea_ecg(**A05, timeout=0.5)
    assert (tmp_path / "apnea-ecg/a05.qrs").read_bytes() == (
        data_dir / "apnea-ecg/a05.qrs"
    ).read_bytes()


@pytest.mark.parametrize(
    "fault, cause", [("stall", "stalled"), ("cut", "failed"), ("corrupt", "checksum")]
)
def test_a_lasting_fault_leaves_no_file_under_its_name(server, tmp_path, fault, cause):
    server.faults["a05.qrs"] = [fault] * 9
    with pytest.raises(DownloadError, match=f"a05.qrs in [23] attempts.*{cause}"):
        datasets.fetch_apnea_ecg(**A05, timeout=0.5, retries=1)
    visible = {name for name in names(tmp_path) if not name.startswith(".")}
    assert visible == {"SHA256SUMS.txt", "additional-information.txt"}


@pytest.mark.parametrize("fault", ["drop", "unannounced cut"])
def test_a_connection_that_keeps_dropping_finishes_with_no_byte_sent_twice(server, data_dir, fault):
    server.ranges, server.faults["a05.qrs"] = True, [fault] * 9
    datasets.fetch_apnea_ecg(**A05, retries=0)
    assert server.asked.count("a05.qrs") == 10
    assert server.sent["a05.qrs"] == (data_dir / "apnea-ecg/a05.qrs").stat().st_size


@pytest.mark.parametrize("spoiled", [False, True])
def test_a_later_call_goes_on_where_one_gave_up(server, data_dir, tmp_path, spoiled):
    server.ranges, server.faults["a05.qrs"] = True, ["drop", "busy"]
    with pytest.raises(DownloadError, match="503"):
        datasets.fetch_apnea_ecg(**A05, retries=0)
    if spoiled:
        next(tmp_path.glob("*/.a05*")).write_bytes(bytes(5000))
    datasets.fetch_apnea_ecg(**A05)
    whole = (data_dir / "apnea-ecg/a05.qrs").read_bytes()
    assert (tmp_path / "apnea-ecg/a05.qrs").read_bytes() == whole
    assert server.sent["a05.qrs"] == len(whole) * (1 + spoiled)
    assert len(names(tmp_path)) == 5


def test_a_file_that_is_always_wrong_is_given_up_on_a_dropping_connection(server):
    server.ranges, server.extra["a05.qrs"] = True, bytes(12000)
    server.faults["a05.qrs"] = ["drop"] * 99
    with pytest.raises(DownloadError, match="in 6 attempts.*checksum"):
        datasets.fetch_apnea_ecg(**A05, retries=1)


def test_retry_after_is_honoured(server, monkeypatch):
    pauses = []
    monkeypatch.setattr("sleepapnea.datasets.transfer.time.sleep", pauses.append)
    soon = formatdate(time.time() + 100, usegmt=True)
    server.faults["a05.qrs"] = [(429, "7"), (503, soon), (503, "nonsense")]
    datasets.fetch_apnea_ecg(**A05)
    assert pauses == [7, pytest.approx(80, abs=20), 0]
    server.faults["a06.qrs"] = [(503, "7200")]
    with pytest.raises(DownloadError, match="wait 120 minutes"):
        datasets.fetch_apnea_ecg(records="a06", channels=[])


def test_the_advice_after_a_checksum_mismatch_works(server, data_dir, tmp_path):
    # This copy of the sheet has the right cells, but not the bytes that the database lists.
    options = {"records": "ucddb002", "channels": [], "retries": 0}
    with pytest.raises(DownloadError, match="checksum.*SubjectDetails.xls.*yourself.*load_ucddb"):
        datasets.fetch_ucddb(**options)
    shutil.copy(data_dir / "ucddb/SubjectDetails.xls", tmp_path / "ucddb")
    with pytest.warns(FileWarning, match="does not match its checksum"):
        assert datasets.fetch_ucddb(**options)[0].metadata["ahi"] == 23


def test_a_fetch_into_an_unpacked_archive_adds_to_it(server, data_dir, tmp_path):
    inner = tmp_path / "download/slpdb-1.0.0"
    shutil.copytree(data_dir / "slpdb", inner, ignore=shutil.ignore_patterns("slp03.st"))
    inner.chmod(0o755)
    datasets.fetch_slpdb(inner.parent, records="slp03", channels=[])
    assert server.asked == ["slp03.st"]
    assert len(datasets.load_slpdb(inner.parent, channels=[])) == 18


def test_an_interrupt_leaves_no_file(server, tmp_path, monkeypatch):
    def interrupt(self, name, scratch):
        raise KeyboardInterrupt

    monkeypatch.setattr("sleepapnea.datasets.download.Store._check", interrupt)
    with pytest.raises(KeyboardInterrupt):
        datasets.fetch_apnea_ecg(**A05)
    assert names(tmp_path) == set()


def test_a_damaged_cache_is_mended(server, tmp_path):
    (night,) = datasets.fetch_apnea_ecg(**A05)
    (tmp_path / "apnea-ecg/a05.apn").write_bytes(b"\0\0")
    assert datasets.fetch_apnea_ecg(**A05)[0].labels.equals(night.labels)


def test_a_file_without_a_checksum_is_still_checked(server, data_dir):
    # Stand-ins for the test set's files. The database's list has no line for x01.apn.
    server.extra["x01.qrs"] = (data_dir / "apnea-ecg/a05.qrs").read_bytes()
    lines = (data_dir / "apnea-ecg/SHA256SUMS.txt").read_bytes().splitlines(keepends=True)
    server.extra["SHA256SUMS.txt"] = b"".join(line for line in lines if b"x01.qrs" not in line)
    with pytest.warns(FileWarning, match="Could not get 'x01.apn'"):
        assert datasets.fetch_apnea_ecg(records="x01", channels=[])[0].labels is None
    server.extra["x01.apn"] = (data_dir / "apnea-ecg/a05.apn").read_bytes()
    server.faults["x01.apn"] = ["unannounced cut", "page"]
    assert len(datasets.fetch_apnea_ecg(records="x01", channels=[])[0].labels) == 454


def test_concurrent_fetches_agree(server, tmp_path):
    server.faults["a05.qrs"] = ["corrupt", "cut"]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: datasets.fetch_apnea_ecg(**A05), range(4)))
    assert len({night.beats.tobytes() for (night,) in results}) == 1
    assert len(names(tmp_path)) == 5


def test_progress_is_shown_on_request(server, capsys):
    datasets.fetch_apnea_ecg(**A05, progress=True)
    assert "a05.qrs" in capsys.readouterr().err


def test_offline_the_error_says_what_to_get_and_where_to_put_it(offline, tmp_path):
    with pytest.raises(DownloadError) as error:
        datasets.fetch_slpdb(records="slp03", channels=["eeg"])
    for part in ["slp03.dat", "slp03.st", f"{offline}/slpdb/1.0.0/", str(tmp_path / "slpdb")]:
        assert part in str(error.value)


def test_files_put_in_place_by_hand_need_no_server(data_dir, tmp_path):
    for path in data_dir.glob("slpdb/slp03.*"):
        (tmp_path / path.name).write_bytes(path.read_bytes())
    assert len(datasets.fetch_slpdb(tmp_path, records="slp03", channels=[])) == 1
