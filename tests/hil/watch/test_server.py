import json
import re
import socket
import threading
from contextlib import closing
from http.client import HTTPConnection

import pytest

from flightsw.config import Config
from hil.watch.server import PageServer
from tests.support.runs import packets_of


@pytest.fixture(scope="module")
def server():
    with PageServer("127.0.0.1", 0) as server:
        server.publish({"status": "live"})
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def ask(server, path="/state.json", method="GET", **headers):
    with closing(HTTPConnection(*server.server_address, timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.headers, response.read().decode()


def test_the_page_needs_only_what_is_served(server):
    status, headers, page = ask(server, "/")
    assert status == 200 and "default-src 'none'" in headers["Content-Security-Policy"]
    for name in [*re.findall(r'(?:href|src)="(?!data:)(.*?)"', page), "charts.js"]:
        status, _, text = ask(server, f"/{name}")
        assert status == 200 and not re.search("https?:|innerHTML", text)


def test_another_site_s_name_is_refused(server):
    hosts = {"localhost:9000": 200, "127.0.0.1": 200, "[::1]:80": 200, "LOCALHOST": 200}
    hosts |= {"example.test": 403, "localhost.example.test": 403, "192.0.2.1": 403}
    hosts |= {"": 403, "[": 403}
    assert {host: ask(server, Host=host)[0] for host in hosts} == hosts


def test_off_loopback_addresses_are_taken_but_not_names(server, monkeypatch):
    monkeypatch.setattr(server, "on_loopback", False)
    assert server.answers_to("192.0.2.1:8123") and not server.answers_to("example.test")


def test_it_serves_no_other_file_and_takes_no_change(server):
    for path in ("/telemetry.bin", "/../server.py", "/static/index.html"):
        assert ask(server, path)[0] == 404
    assert {ask(server, method=method)[0] for method in ("POST", "PUT", "DELETE")} == {501}


def test_a_state_is_sent_once_and_a_stalled_reader_holds_up_no_other(server):
    with socket.create_connection(server.server_address) as stalled:
        stalled.sendall(b"GET / HT")
        known = {"If-None-Match": ask(server)[1]["ETag"]}
        assert ask(server, **known)[0] == 304
        server.publish({"status": "finished", "range_m": float("nan")})
        assert json.loads(ask(server, **known)[2]) == {"status": "finished", "range_m": None}


def test_bad_input_gets_one_message(cli, server, tmp_path):
    def refusal(*args):
        outcome = cli("watch", *args)
        assert outcome.status == 2
        return outcome.err

    assert "not a run folder" in refusal(tmp_path)
    (tmp_path / "telemetry.bin").write_bytes(b"".join(packets_of(Config(), [])))
    port = server.server_address[1]
    assert f"cannot listen on 127.0.0.1, port {port}" in refusal(tmp_path, "--port", port)
    assert "not a port" in refusal(tmp_path, "--port", 70000)
    assert "the address is empty" in refusal(tmp_path, "--address", "")
