"""Who gets in, and how the command starts."""

import asyncio
import http.client
import re
import socket
import sys

import psutil
import pytest

SOCKET = "/_nicegui_ws/socket.io/?EIO=4&transport="
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


def ask(studio, path, headers=None, method="GET"):
    connection = http.client.HTTPConnection("127.0.0.1", studio.port, timeout=60)
    try:
        connection.request(method, path, headers=headers or {})
        answer = connection.getresponse()
        return answer.status, answer.headers, answer.read()
    finally:
        connection.close()


@pytest.fixture(scope="module")
def routes(studio):
    """(path after the secret, headers, the status with the secret) for the page, what it links to, and its sockets."""
    page = ask(studio, f"/{studio.secret}/")[2].decode()
    files = set(re.findall(rf'"/{studio.secret}(/[^"]+\.(?:js|css))"', page))
    assert len(files) > 8
    plain = ["/", "/pictures/small-tumor.webp", f"{SOCKET}polling", *sorted(files)]
    return [*((path, {}, 200) for path in plain), (f"{SOCKET}websocket", UPGRADE, 101)]


def test_every_route_and_socket_needs_the_secret(studio, routes):
    near_misses = ["", "/" + studio.secret[:-1], f"/{studio.secret}x", "/" + studio.secret.swapcase(), "/%C3%A9"]
    for path, headers, status in routes:
        assert ask(studio, f"/{studio.secret}{path}", headers)[0] == status, path
        for start in near_misses:
            refused, _, body = ask(studio, start + path, headers)
            assert refused == 403 and studio.secret.encode() not in body, start + path


@pytest.mark.parametrize("path", ["/favicon.ico", "/docs", "/openapi.json", "/_nicegui/client/1/upload/1"])
@pytest.mark.parametrize("method", ["GET", "HEAD", "POST", "OPTIONS"])
def test_so_does_any_other_request(studio, path, method):
    assert ask(studio, path, method=method)[0] == 403


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("Host", "other.invalid:PORT"),
        ("Host", "127.0.0.1.other.invalid:PORT"),
        ("Host", "127.0.0.1:1"),
        ("Origin", "http://other.invalid:PORT"),
        ("Origin", "http://127.0.0.1:1"),
        ("Origin", "https://127.0.0.1:PORT"),
        ("Origin", "null"),
    ],
)
def test_a_foreign_host_or_origin_is_refused_even_with_the_secret(studio, routes, header, value):
    for path, headers, _ in routes:
        foreign = {header: value.replace("PORT", str(studio.port))}
        assert ask(studio, f"/{studio.secret}{path}", headers | foreign)[0] == 403, path


def test_it_answers_to_localhost_as_through_a_tunnel(studio):
    own = {"Host": f"localhost:{studio.port}", "Origin": f"http://localhost:{studio.port}"}
    assert ask(studio, f"/{studio.secret}{SOCKET}websocket", UPGRADE | own)[0] == 101


def test_it_listens_on_the_loopback_address_alone(studio):
    process = psutil.Process(studio.pid)
    connections = getattr(process, "net_connections", process.connections)()
    assert [tuple(each.laddr) for each in connections if each.status == "LISTEN"] == [("127.0.0.1", studio.port)]


@pytest.mark.parametrize("headers", [{"Content-Length": str(10**9)}, {"Transfer-Encoding": "chunked"}])
def test_a_large_upload_is_refused_unread(studio, headers):
    assert ask(studio, f"/{studio.secret}/_nicegui/client/1/upload/1", headers, "POST")[0] == 413


def test_the_gallery_serves_no_other_file(studio):
    for path in ("../style.css", "%2e%2e/style.css", "..%2fstyle.css"):
        assert ask(studio, f"/{studio.secret}/pictures/{path}")[0] == 404


def test_the_address_that_starts_the_browser_works_once():
    pytest.importorskip("starlette")
    from stromata.studio.guard import Guard

    guard, sent = Guard(None, 1234), []
    ticket = guard.ticket()
    scope = {"type": "http", "path": ticket.partition("1234")[2], "headers": [(b"host", b"127.0.0.1:1234")]}

    async def send(message):
        sent.append(message)

    for _ in range(2):
        asyncio.run(guard(scope, None, send))
    assert guard.secret not in ticket and guard.secret != Guard(None, 1234).secret
    assert (sent[0]["status"], dict(sent[0]["headers"])[b"location"]) == (307, f"/{guard.secret}/".encode())
    assert sent[2]["status"] == 403


def test_without_the_extra_it_gives_the_install_command(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "nicegui", None)
    status, _, error = cli("studio")
    assert status == 2 and 'pip install "nicegui' in error


def test_bad_arguments_are_refused_before_it_serves(cli):
    pytest.importorskip("nicegui")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        cases = {"leave out --port": ["--port", taken.getsockname()[1]], "1 to 65535": ["--port", 70000]}
        cases["no such folder"] = ["--folder", "absent"]
        for cause, arguments in (cases | {"did you mean 'small-tumor'": ["smal-tumor"]}).items():
            status, output, error = cli("studio", *arguments, "--no-browser")
            assert (status, output) == (2, "") and cause in error
