"""A registry whose answers a test writes, for what Apicurio will not do: contexts, and faults."""

import json
import threading
import urllib.parse
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from broker import HOST
from tests.kafka.codecs.registry import avro


def values(number, schema, records):
    return [b"\0" + number.to_bytes(4) + avro(schema, record) for record in records]


def found(schema, **more):
    return 200, {"schema": json.dumps(schema), **more}


class Scripted(ThreadingHTTPServer):
    """Answers from `script`, by a path with its query or else without.

    An answer is a status, a body, and maybe headers. `requests` has each target and its headers.
    """

    def __init__(self, script):
        super().__init__((HOST, 0), _Handler)
        self.script, self.requests, self.url = script, [], f"http://{HOST}:{self.server_port}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        script, parts = self.server.script, urllib.parse.urlsplit(urllib.parse.unquote(self.path))
        self.server.requests.append((self.path, self.headers))
        answer = script.get(f"{parts.path}?{parts.query}") or script.get(parts.path)
        status, body, *headers = answer or (404, {"error_code": 40403, "message": "Not found"})
        self.send_response(status)
        for name, value in dict(*headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass
