"""Small HTTP servers on loopback: a reverse proxy, and one that answers as a test says."""

import http.client
import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@contextmanager
def answering(answer):
    """Gives its address. `answer(request)` returns a status, headers and a body, or None to say no more."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if (answered := answer(self)) is None:
                return
            status, headers, body = answered
            self.send_response_only(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body)

        do_POST = do_GET

    class Server(ThreadingHTTPServer):
        request_queue_size = 128

        def handle_error(self, *_):
            pass  # a client that has given up

    with Server(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def reverse_proxy(url, prefix, strips):
    """Passes on what is under `prefix`, as Apache does: under the target's own Host."""

    def forward(request):
        if not request.path.startswith(prefix):
            return 404, {}, b""
        headers = {name: value for name, value in request.headers.items() if name.lower() != "host"}
        headers["X-Forwarded-Host"] = request.headers["Host"]
        # Browsers leave this out over plain HTTP, except to loopback.
        headers.pop("Sec-Fetch-Site", None)
        body = request.rfile.read(int(request.headers.get("Content-Length", 0)))
        with closing(http.client.HTTPConnection(url.removeprefix("http://"), timeout=60)) as target:
            target.request(request.command, request.path.removeprefix(prefix * strips), body, headers)
            answer = target.getresponse()
            return answer.status, dict(answer.getheaders()), answer.read()

    return answering(forward)
