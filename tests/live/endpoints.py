"""An HTTP server on loopback that answers as its path says, and records what it is sent."""

import contextlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        self.server.requests.append((self.path, self.headers, body))
        _, behaviour, *_ = self.path.split("/")
        if behaviour == "hang":
            self.server.hanging.set()
            with contextlib.suppress(ConnectionError):
                self.rfile.read()
            self.server.hung_up.set()
        elif behaviour == "upper":
            self._answer(200, body.upper())
        else:
            self._answer(int(behaviour), b"private words")

    def _answer(self, status, body):
        self.send_response(status)
        self.send_header("content-length", str(len(body)))
        self.send_header("location", "/upper")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_): ...


@contextlib.contextmanager
def local_endpoint():
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.requests = []
        server.hanging, server.hung_up = threading.Event(), threading.Event()
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
