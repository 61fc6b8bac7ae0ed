"""As much of Google Cloud Storage's XML API as small files need, in memory. Prints its URL."""

import itertools
import sys
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.sax.saxutils import escape

objects, generations, writing = {}, itertools.count(1), threading.Lock()


def listing(prefix="", delimiter="", **rest):
    files, folders = [], set()
    for key, (data, generation, stored) in sorted(objects.copy().items()):
        if not key.startswith(prefix) or key <= rest.get("start-after", ""):
            continue
        if delimiter and delimiter in key[len(prefix) :]:
            folders.add(key[: key.index(delimiter, len(prefix)) + 1])
            continue
        stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(stored))
        files.append(
            f'<Contents><Key>{escape(key)}</Key><Size>{len(data)}</Size><ETag>"{generation}"</ETag>'
            f"<LastModified>{stamp}</LastModified></Contents>"
        )
    files += [f"<CommonPrefixes><Prefix>{escape(f)}</Prefix></CommonPrefixes>" for f in folders]
    return f"<ListBucketResult>{''.join(files)}</ListBucketResult>".encode()


class Store(BaseHTTPRequestHandler):
    def key(self):
        return unquote(urlsplit(self.path).path[1:].partition("/")[2])

    def answer(self, status, body=b"", entry=None, headers=()):
        self.send_response(status)
        if entry:
            self.send_header("ETag", f'"{entry[1]}"')
            self.send_header("x-goog-generation", entry[1])
            self.send_header("Last-Modified", formatdate(entry[2], usegmt=True))
        for header in [("Content-Length", len(body)), *headers]:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body)

    def do_GET(self):
        if not self.key():
            return self.answer(200, listing(**dict(parse_qsl(urlsplit(self.path).query))))
        if not (entry := objects.get(self.key())):
            return self.answer(404)
        if "Range" not in self.headers:
            return self.answer(200, entry[0], entry)
        first, last = self.headers["Range"].removeprefix("bytes=").split("-")
        first, size = int(first), len(entry[0])
        last = min(int(last or size), size - 1)
        span = ("Content-Range", f"bytes {first}-{last}/{size}")
        self.answer(206, entry[0][first : last + 1], entry, [span])

    do_HEAD = do_GET

    def do_PUT(self):
        data = self.rfile.read(int(self.headers["Content-Length"]))
        creates = self.headers["x-goog-if-generation-match"] == "0"
        with writing:
            if creates and self.key() in objects and "--ignore-conditions" not in sys.argv:
                return self.answer(412)
            entry = objects[self.key()] = (data, next(generations), time.time())
        self.answer(200, entry=entry)

    def do_DELETE(self):
        self.answer(204 if objects.pop(self.key(), None) else 404)

    def log_message(self, *_):
        pass


ThreadingHTTPServer.request_queue_size = 128
server = ThreadingHTTPServer(("127.0.0.1", 0), Store)
print(f"http://127.0.0.1:{server.server_port}", flush=True)
server.serve_forever()
