"""A stand-in for a schema registry, for docs/tutorial-logins.md and the tests.

It has the documented routes that confluent-kafka's client calls, serves on loopback, and keeps its schemas in memory.

Usage: python registry.py PORT
"""

import json
import re
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit


class Registry(ThreadingHTTPServer):
    def __init__(self, port):
        super().__init__(("127.0.0.1", port), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.schemas, self.subjects = [], {}

    def answer(self, path, query, body, headers):
        """The status and the body of the answer."""
        if found := re.fullmatch(r"/schemas/ids/(\d+)", path):
            if int(found[1]) >= 2**31:
                return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
            if 1 <= int(found[1]) <= len(self.schemas):
                return 200, self._shown(int(found[1]), query)
            return 404, {"error_code": 40403, "message": "Schema not found"}
        if found := re.fullmatch(r"/subjects/([^/]+)(/versions)?(?:/(\d+))?", path):
            versions = self.subjects.setdefault(unquote(found[1]), [])
            if body is not None:
                if body not in self.schemas:
                    self.schemas.append(body)
                if (number := self.schemas.index(body) + 1) not in versions:
                    versions.append(number)
            else:
                number = versions[int(found[3]) - 1]
            place = {"id": number, "subject": unquote(found[1]), "version": versions.index(number) + 1}
            return 200, self._shown(number, {"format": ["serialized"]} if body else query) | place
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}

    def _shown(self, number, query):
        schema = self.schemas[number - 1]
        if schema.get("schemaType") == "PROTOBUF" and query.get("format") != ["serialized"]:
            return schema | {"schema": 'syntax = "proto3";'}  # The real one gives the text of a .proto file.
        return {name: value for name, value in schema.items() if value != "AVRO"}  # It leaves out the default type.


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        address = urlsplit(self.path)
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        status, answer = self.server.answer(address.path, parse_qs(address.query), body, self.headers)
        data = (answer if isinstance(answer, str) else json.dumps(answer)).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    do_POST = do_GET

    def log_message(self, *_):
        pass


if __name__ == "__main__":
    with Registry(int(sys.argv[1])) as registry:
        print(f"The registry is ready at {registry.url}", flush=True)
        registry.serve_forever()
