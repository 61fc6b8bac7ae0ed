"""A loopback S3 server behind a relay that counts its requests."""

import os
import re
import socket
import socketserver
import threading
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from pyarrow import fs  # type: ignore[import-untyped]

REQUEST_LINE = re.compile(rb"(GET|HEAD|PUT|POST|DELETE) (/\S*) HTTP/1\.1\r\n")


def pump(source: socket.socket, sink: socket.socket, counts: Counter[str]) -> None:
    with suppress(OSError):
        while data := source.recv(1 << 16):
            for method, target in REQUEST_LINE.findall(data):
                place = "landing" if b"landing" in target else "lake"
                counts[f"{'LIST' if b'list-type' in target else method.decode()} {place}"] += 1
            sink.sendall(data)
        sink.shutdown(socket.SHUT_WR)


@contextmanager
def metered(endpoint: str) -> Iterator[tuple[str, Counter[str]]]:
    """Yields an endpoint to use in place of this one, and the requests that pass, by kind."""
    upstream = urlsplit(endpoint)
    if upstream.hostname != "127.0.0.1":
        raise ValueError(f"{endpoint} is not on loopback; scripts/test-servers starts one that is")
    counts: Counter[str] = Counter()

    class Relay(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            with socket.create_connection(("127.0.0.1", upstream.port or 80)) as server:
                for end in (server, self.request):
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                replies = threading.Thread(target=pump, args=(server, self.request, Counter()))
                replies.start()
                pump(self.request, server, counts)
                replies.join()

    class Server(socketserver.ThreadingTCPServer):
        daemon_threads = True
        request_queue_size = 128

    with Server(("127.0.0.1", 0), Relay) as relay:
        threading.Thread(target=relay.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{relay.server_address[1]}", counts
        finally:
            relay.shutdown()


def is_running() -> bool:
    if "LAKEWRIGHT_TEST_S3" not in os.environ:
        print("  skipped: scripts/test-servers starts a server and gives LAKEWRIGHT_TEST_S3")
    return "LAKEWRIGHT_TEST_S3" in os.environ


@dataclass
class Bucket:
    """An empty prefix. Only what goes through `env` is counted."""

    store: fs.S3FileSystem
    prefix: str
    env: dict[str, str]
    counts: Counter[str]

    def upload(self, landing: Path) -> None:
        fs.copy_files(str(landing), f"{self.prefix}/landing", destination_filesystem=self.store)

    def put(self, path: str, text: str) -> None:
        with self.store.open_output_stream(f"{self.prefix}/landing/{path}") as file:
            file.write(text.encode())

    def list_landing(self) -> None:
        self.store.get_file_info(fs.FileSelector(f"{self.prefix}/landing", recursive=True))


@contextmanager
def bucket() -> Iterator[Bucket]:
    endpoint, prefix = os.environ["LAKEWRIGHT_TEST_S3"], f"lakewright/{uuid.uuid4().hex}"
    with metered(endpoint) as (relay, counts):
        store = fs.S3FileSystem(
            access_key="test",
            secret_key="testsecret",
            region="us-east-1",
            endpoint_override=endpoint,
            allow_delayed_open=True,
        )
        env = {
            "LAKEWRIGHT_LANDING": f"s3://{prefix}/landing",
            "LAKEWRIGHT_LAKE": f"s3://{prefix}/lake",
            "AWS_ENDPOINT_URL": relay,
            "AWS_ALLOW_HTTP": "true",
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "testsecret",
        }
        yield Bucket(store, prefix, env, counts)
