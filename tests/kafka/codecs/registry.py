"""A producer's side of the Schema Registry, and a gateway such as stands in front of one."""

import base64
import contextlib
import http.client
import io
import json
import ssl
import threading
import urllib.parse
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fastavro

from broker import HOST, Apicurio, BrokerError
from tests.kafka.harness import unavailable

POINT = {
    "type": "record",
    "name": "Point",
    "namespace": "plant",
    "fields": [
        {"name": "id", "type": "string"},
        {"name": "x", "type": "double"},
        {"name": "y", "type": "double"},
    ],
}


def record_type(name, /, **fields):
    fields = [{"name": key, "type": kind} for key, kind in fields.items()]
    return {"type": "record", "name": name, "fields": fields}


def change_event(row):
    """The Avro schema of Debezium's events for a table whose rows have this type."""
    source = record_type("Source", ts_ms="long", lsn=["null", "long"])
    name = f"{row['namespace']}.{row['name']}"
    fields = {"before": ["null", row], "after": ["null", name], "source": source}
    return record_type("Envelope", **fields, op="string", ts_ms=["null", "long"])


def avro(schema, record):
    out = io.BytesIO()
    fastavro.schemaless_writer(out, schema, record)
    return out.getvalue()


def _exchange(url, method, path, body=None):
    parts = urllib.parse.urlsplit(url)
    with contextlib.closing(http.client.HTTPConnection(parts.netloc, timeout=120)) as connection:
        connection.request(method, parts.path + path, body, {"Content-Type": "application/json"})
        response = connection.getresponse()
        return response.status, response.read()


class Registry:
    """A running Apicurio, which checks each schema with Avro's Java library."""

    def __init__(self, server):
        self.url = server.url
        rule = json.dumps({"type": "VALIDITY", "config": "FULL"})
        assert (
            _exchange(f"http://{server.address}/apis/registry/v2", "POST", "/admin/rules", rule)[0]
            == 204
        )

    def ask(self, path, body=None, method="POST"):
        text = None if body is None else json.dumps(body)
        status, answer = _exchange(self.url, method if text else "GET", path, text)
        assert status == 200, answer
        return json.loads(answer)

    def register(self, schema, subject=None, **more):
        """Return the prefix of the schema's messages."""
        text = schema if isinstance(schema, str) else json.dumps(schema)
        answer = self.ask(f"/subjects/{subject or uuid.uuid4()}/versions", {"schema": text, **more})
        return b"\0" + answer["id"].to_bytes(4)

    def values(self, schema, records):
        prefix, parsed = self.register(schema), fastavro.parse_schema(schema)
        return [prefix + avro(parsed, record) for record in records]

    def schema(self, value):
        assert value[0] == 0
        return json.loads(self.ask(f"/schemas/ids/{int.from_bytes(value[1:5])}")["schema"])

    def read(self, values):
        """Decode values as any consumer would, insisting that every byte is used."""
        examples = {value[:5]: value for value in values}
        schemas = {key: fastavro.parse_schema(self.schema(one)) for key, one in examples.items()}
        streams = [io.BytesIO(value[5:]) for value in values]
        pairs = zip(streams, values, strict=True)
        records = [fastavro.schemaless_reader(stream, schemas[v[:5]]) for stream, v in pairs]
        assert not any(stream.read() for stream in streams)
        return records


@contextlib.contextmanager
def apicurio():
    try:
        server = Apicurio()
    except BrokerError as error:
        unavailable(error)
    with server:
        yield Registry(server)


def guid_prefix(prefix):
    """The prefix by which `Gateway` also knows a schema, since this Apicurio has no GUIDs."""
    return b"\1" + uuid.UUID(int=int.from_bytes(prefix[1:5])).bytes


class Gateway(ThreadingHTTPServer):
    """Passes requests on to a registry, and adds what it lacks: TLS, a login, GUIDs, outages.

    `outage` is None, the status to answer everything with, or "hang up".
    """

    def __init__(self, registry, login=None, pem=None):
        super().__init__((HOST, 0), _Relay)
        self.registry, self.outage, self.requests = registry, None, []
        self.login = login and f"Basic {base64.b64encode(login.encode()).decode()}"
        self.url = f"{'https' if pem else 'http'}://{HOST}:{self.server_port}"
        if pem:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(pem / "broker.pem")
            context.load_verify_locations(pem / "client.crt")
            context.verify_mode = ssl.CERT_REQUIRED
            self.socket = context.wrap_socket(self.socket, server_side=True)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Relay(BaseHTTPRequestHandler):
    def do_GET(self):
        gateway, path = self.server, self.path
        body = self.rfile.read(int(self.headers["Content-Length"] or 0))
        gateway.requests.append(path)
        if gateway.outage == "hang up":
            return
        if gateway.outage or gateway.login not in (None, self.headers["Authorization"]):
            status, answer = gateway.outage or 401, b"<html>no</html>"
        else:
            if path.startswith("/schemas/guids/"):
                path = f"/schemas/ids/{uuid.UUID(path.rpartition('/')[2]).int}"
            status, answer = _exchange(gateway.registry.url, self.command, path, body or None)
        self.send_response(status)
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer)

    do_POST = do_GET

    def log_message(self, *_):
        pass
