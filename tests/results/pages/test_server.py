from contextlib import closing
from http.client import HTTPConnection

import pytest

from steering.results.pages.live.server import Server


@pytest.fixture(scope="module")
def server():
    with closing(Server({"/": lambda: b"page", "/state": lambda: b"{}"}, 0)) as server:
        yield server


def ask(server, path="/", method="GET", **headers):
    with closing(HTTPConnection(*server.server_address, timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.headers, response.read()


def test_it_serves_on_loopback_under_a_strict_policy(server):
    status, headers, content = ask(server, "/?from=bookmark")
    assert (server.socket.getsockname()[0], status, content) == ("127.0.0.1", 200, b"page")
    policy = headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy


@pytest.mark.parametrize(
    "host", ["localhost", "LOCALHOST:9000", "127.0.0.1:1", "[::1]:80", "[::1]"]
)
def test_this_machines_names_are_served_on_any_port(server, host):
    assert ask(server, "/state", Host=host)[0] == 200


@pytest.mark.parametrize("host", ["", "other.example", "localhost.other.example:8750"])
def test_other_names_are_refused(server, host):
    assert ask(server, "/state", Host=host)[0] == 403


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE"])
def test_it_only_reads(server, method):
    assert ask(server, "/state", method)[0] == 501


def test_it_serves_no_files(server):
    assert ask(server, "/live.js")[0] == 404


def test_a_port_in_use_gives_way_to_a_free_one(server):
    with closing(Server({"/": lambda: b"second"}, server.server_address[1])) as second:
        assert second.url != server.url
        assert (ask(second)[2], ask(server)[2]) == (b"second", b"page")
