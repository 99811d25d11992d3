import functools
import hashlib
import http.server
import threading
import types

import pytest

from qpgym import ProblemError, limits
from qpgym.problems import datasets
from qpgym.problems.files import load

CONTENT = {"ONE": b"first file\n" * 100, "TWO": b"hello\n"}
CHECKSUMS = {
    "ONE": "sha256:" + hashlib.sha256(CONTENT["ONE"]).hexdigest(),
    "TWO": "git-blob:ce013625030ba8dba906f756967f9e9ca394464a",  # From `git hash-object`.
}


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("QPGYM_DATA", str(tmp_path / "cache"))
    return tmp_path / "cache" / "maros_meszaros"


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A mirror on loopback, which also stands in for the default address."""
    folder, requests = tmp_path / "served", []
    folder.mkdir()
    for name, content in CONTENT.items():
        (folder / f"{name}.mat").write_bytes(content)

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_request(self, *_):
            requests.append(self.path)

    handler = functools.partial(Handler, directory=folder)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{httpd.server_port}"
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(datasets, "MAROS_MESZAROS_URL", url)
        yield types.SimpleNamespace(url=url, folder=folder, requests=requests, httpd=httpd)
        httpd.shutdown()


@pytest.fixture
def small_set(monkeypatch):
    catalogue = {name: datasets._Entry(name, 0.0, CHECKSUMS[name]) for name in CONTENT}
    monkeypatch.setattr(datasets, "_catalogue", lambda: catalogue)


def contents(folder):
    return {path.stem: path.read_bytes() for path in folder.iterdir()}


def test_the_catalogue():
    assert len(datasets.maros_meszaros_names()) == 138
    assert datasets.maros_meszaros_names(on_disk=True) == []
    assert datasets.maros_meszaros_optimum("maros_meszaros/HS21") == -99.96
    with pytest.raises(ProblemError, match=r"similar names are .*QAFIRO"):
        load("maros_meszaros/AFIRO")


def test_a_missing_problem_says_how_to_get_it(cache):
    with pytest.raises(ProblemError, match="qpgym fetch maros-meszaros") as error:
        load("maros_meszaros/HS21")
    assert str(cache) in str(error.value)


def test_the_public_files_pass_their_checksums_and_load_by_name(server, data_dir, cache):
    names = [path.stem for path in (data_dir / "maros_meszaros").glob("*.mat")]
    (server.folder / "mirror").symlink_to(data_dir / "maros_meszaros")
    assert datasets.fetch(names=names, url=f"{server.url}/mirror/") == cache
    assert sorted(datasets.maros_meszaros_names(on_disk=True)) == sorted(names)
    assert load("maros_meszaros/HS21").r == load("maros-meszaros/hs21").r == -100


def test_the_command_downloads_only_what_is_missing_or_damaged(server, small_set, cache, capsys):
    assert datasets.main(["maros-meszaros", "--names", "TWO"]) == 0
    assert f"1 of 2 problems are in {cache}" in capsys.readouterr().out
    (cache / "ONE.mat").write_bytes(b"damaged")
    assert datasets.main(["maros-meszaros", "--url", server.url]) == 0
    assert contents(cache) == CONTENT
    assert server.requests == ["/TWO.mat", "/ONE.mat"]


@pytest.mark.parametrize("name", CONTENT)
def test_a_wrong_download_is_not_kept(server, small_set, cache, name):
    (server.folder / f"{name}.mat").write_bytes(b"something else")
    with pytest.raises(ProblemError, match=f"{name}.mat.*checksum"):
        datasets.fetch(names=[name])
    assert contents(cache) == {}


def test_an_oversized_download_is_stopped(server, small_set, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    with pytest.raises(ProblemError, match="MAX_FILE_BYTES"):
        datasets.fetch()


def test_a_failure_keeps_the_files_before_it(server, small_set, cache):
    (server.folder / "TWO.mat").unlink()
    with pytest.raises(ProblemError, match=r"TWO\.mat.*404"):
        datasets.fetch()
    assert contents(cache) == {"ONE": CONTENT["ONE"]}


def test_offline_it_says_where_to_put_the_files(server, small_set, cache):
    server.httpd.shutdown()
    server.httpd.server_close()
    with pytest.raises(ProblemError, match="copy the files") as error:
        datasets.fetch()
    assert str(cache) in str(error.value) and server.url in str(error.value)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"dataset": "netlib"}, "unknown data set"),
        ({"names": ["../x"]}, "no problem"),
        ({"url": "mirror"}, "https://"),
    ],
)
def test_bad_arguments(server, arguments, cause):
    with pytest.raises(ProblemError, match=cause):
        datasets.fetch(**arguments)
    assert server.requests == []
