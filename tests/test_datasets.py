import functools
import hashlib
import http.server
import threading

import pytest

import csvr_stan as cs
from csvr_stan import datasets


@pytest.fixture
def published(tmp_path, monkeypatch):
    """One file on a loopback server, in place of the public ones."""
    (tmp_path / "site" / "folder").mkdir(parents=True)
    file = tmp_path / "site" / "folder" / "a.csv"
    file.write_text("year\n")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setattr(datasets, "_HOST", f"http://127.0.0.1:{server.server_port}/")
        digest = hashlib.sha256(file.read_bytes()).hexdigest()
        monkeypatch.setattr(datasets, "_PUBLIC", {"x/a.csv": ("folder", digest)})
        monkeypatch.setenv("CSVR_STAN_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("CSVR_STAN_DATA", raising=False)
        yield file
        server.shutdown()


def test_a_download_is_kept(published):
    assert datasets.fetch("x/a.csv").read_text() == "year\n"
    published.unlink()
    assert datasets.fetch("x/a.csv").exists()


def test_a_changed_file_is_refused(published):
    published.write_text("something else")
    with pytest.raises(cs.InputError, match="hash"):
        datasets.fetch("x/a.csv")


def test_a_local_folder_comes_first(published, tmp_path, monkeypatch):
    (tmp_path / "x").mkdir()
    (tmp_path / "x" / "a.csv").touch()
    monkeypatch.setenv("CSVR_STAN_DATA", str(tmp_path))
    assert datasets.fetch("x/a.csv") == tmp_path / "x" / "a.csv"


@pytest.mark.parametrize("name", [n for n in datasets._PUBLIC if n not in datasets._RESTRICTED])
def test_the_pinned_hashes_are_those_of_the_real_files(real, name):
    assert hashlib.sha256(real(name).read_bytes()).hexdigest() == datasets._PUBLIC[name][1]


def test_malawi_comes_with_its_owners_terms(tmp_path, monkeypatch):
    (tmp_path / "malawi").mkdir()
    monkeypatch.setenv("CSVR_STAN_DATA", str(tmp_path))
    with pytest.warns(UserWarning, match="Ministry's written approval"):
        assert datasets.fetch("malawi") == tmp_path / "malawi"
