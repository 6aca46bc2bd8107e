"""Shards at URLs: a real S3 server and a web server, both on loopback."""

import functools
import http.server
import socket
import subprocess
import tarfile
import threading
import time

import pytest

from iqa_client._datasets import Input, KeptShards, ShardOptions, find_inputs
from iqa_client._datasets.stores import redact

SECRET = "s3cr3t-of-the-test"


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def s3_options(address, secret=SECRET):
    return {
        "endpoint_url": f"http://{address}",
        "key": "tester",
        "secret": secret,
        "config_kwargs": {"retries": {"total_max_attempts": 1}},
    }


@pytest.fixture
def s3(program, shard, samples, jpegs, tmp_path, dead_address):
    """The address of a server whose bucket `data` holds three shards and a photo."""
    shard("store/data/set/0.tar.gz", samples)
    shard("store/data/set/1.zip", samples)
    shard("store/data/set/2.parquet", {"image": jpegs})
    (tmp_path / "store/data/photo[1].jpg").write_bytes(jpegs[0])
    line = [program("rclone"), "serve", "s3", tmp_path / "store", "--config=", "--quiet"]
    with subprocess.Popen(
        [*line, f"--addr={dead_address}", f"--auth-key=tester,{SECRET}"]
    ) as server:
        try:
            while not listens(dead_address):
                assert server.poll() is None
                time.sleep(0.05)
            yield dead_address
        finally:
            server.kill()


def listens(address):
    host, port = address.split(":")
    with socket.socket() as probe:
        return probe.connect_ex((host, int(port))) == 0


@pytest.fixture
def web(tmp_path):
    """Serves `tmp_path`, without range requests."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    handler = functools.partial(Handler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_bucket_is_scored_and_kept(client, s3, scores, tmp_path):
    score = functools.partial(client.score_many, storage_options=s3_options(s3))
    results = list(score("s3://data/set"))
    assert [result.score for result in results] == scores * 3
    assert results[-1].path == "s3://data/set/2.parquet"
    assert list(score("s3://data/*/*.zip")) == results[4:8]
    assert [r.score for r in score(["s3://data/photo[1].jpg"])] == scores[:1]

    options = ShardOptions(storage_options=s3_options(s3))
    kept = KeptShards(tmp_path / "kept", ["s3://data/set"], options, pytest.fail)
    list(kept.watch(results, lambda result: result.score == scores[2]))
    assert sorted(p.name for p in (tmp_path / "kept").iterdir()) == ["0.tar", "1.tar", "2.parquet"]
    with tarfile.open(tmp_path / "kept/1.tar") as archive:
        assert archive.getnames() == ["2.jpg", "2.txt"]
    stamps = [found.stamp() for found in find_inputs(["s3://data/set/"], options, pytest.fail)]
    assert len({*stamps} - {None}) == 3
    assert Input("s3://data/set/1.zip", options).stamp() == stamps[1]


def test_a_store_that_refuses_is_named(client, s3):
    def errors(urls, secret):
        results = list(client.score_many(urls, storage_options=s3_options(s3, secret)))
        assert [result.path for result in results] == urls
        assert secret not in str(results)
        return [result.error for result in results]

    for error in errors(["s3://data/set/1.zip", "s3://data/set/*.zip", "s3://data"], "wr0ng"):
        assert "denies access" in error
    assert errors(["s3://data/no.tar", "s3://data/*.tar"], SECRET) == [
        "the store has no such file or bucket",
        "the store has no images or shards there",
    ]


def test_a_store_that_is_down_is_named(client, dead_address, monkeypatch):
    monkeypatch.setattr("s3fs.S3FileSystem.retries", 1)
    urls = ["s3://data/a.tar", "s3://data/*.tar"]
    results = list(client.score_many(urls, storage_options=s3_options(dead_address)))
    results += client.score_many(f"http://me:{SECRET}@{dead_address}/a.tar?token={SECRET}")
    assert [result.path for result in results] == [*urls, f"http://{dead_address}/a.tar"]
    assert all("cannot be reached" in result.error for result in results)
    assert SECRET not in str(results)


def test_a_web_server_without_ranges(client, web, shard, samples, jpegs, scores, tmp_path):
    shard("a.tar", samples)
    shard("b.zip", samples).rename(tmp_path / "download")
    shard("c.parquet", {"image": jpegs})
    (tmp_path / "photo").write_bytes(jpegs[0])
    names = ("a.tar", "download", "c.parquet", "photo", "gone.jpg")
    results = list(client.score_many([f"http://{web}/{name}?sig={SECRET}" for name in names]))
    assert [result.score for result in results] == [*scores * 3, scores[0], None]
    assert "no such file" in results[-1].error
    assert SECRET not in str(results)


def test_an_unknown_protocol_is_an_error(client):
    (result,) = client.score_many("nonesuch://data/a.tar")
    assert "Protocol not known: nonesuch" in result.error


@pytest.mark.parametrize(
    ("url", "name"),
    [
        ("s3://id:se/cr+et@data/a.tar", "s3://data/a.tar"),
        ("ftp://me:p@ss@host:21/a.tar", "ftp://host:21/a.tar"),
        ("https://host:8443/a@2x.png?X-Amz-Signature=1", "https://host:8443/a@2x.png"),
        ("hf://datasets/me/set@main/0?.tar", "hf://datasets/me/set@main/0?.tar"),
    ],
)
def test_names_hold_no_secrets(url, name):
    assert redact(url) == name
