"""Serves one file on loopback with range requests: `python range_server.py FILE LOG [N...]`.

It prints its port, and logs the size of each body that it sends. It runs as a process of its own,
because GDAL may hold the interpreter's lock while it waits for an answer. Each N is the number
of a download, counted from 1, that breaks off half-way.
"""

import re
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count
from pathlib import Path

DOWNLOADS = count(1)


class Handler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.send_headers()

    def do_GET(self):
        body = self.send_headers()
        with Path(sys.argv[2]).open("a", encoding="utf-8") as log:
            log.write(f"{len(body)}\n")
        broken = str(next(DOWNLOADS)) in sys.argv[3:]
        self.wfile.write(body[: len(body) // 2] if broken else body)

    def send_headers(self):
        path = Path(sys.argv[1])
        found = self.path.partition("?")[0] == f"/{path.name}"
        body = whole = path.read_bytes() if found else b""
        asked = found and re.match(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        self.send_response(206 if asked else 200 if found else 404)
        if asked:
            first, last = int(asked[1]), min(int(asked[2]), len(whole) - 1)
            body = whole[first : last + 1]
            self.send_header("Content-Range", f"bytes {first}-{last}/{len(whole)}")
        self.send_header("Accept-Ranges", "bytes")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        return body

    def log_message(self, *_):
        pass


if __name__ == "__main__":
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    print(server.server_port, flush=True)
    server.serve_forever()
