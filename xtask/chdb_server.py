"""Puts chdb, a current ClickHouse engine, behind HTTP on loopback for the system test."""

from http.server import BaseHTTPRequestHandler, HTTPServer

from chdb.session import Session

SESSION: Session = Session("chdb")
SESSION.query("SET allow_suspicious_low_cardinality_types = 1")


class Handler(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        sql: str = self.rfile.read(int(self.headers["Content-Length"])).decode()
        status: int = 200
        try:
            body: bytes = SESSION.query(sql, "JSONCompact").bytes()
        except RuntimeError as error:
            status, body = 400, str(error).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


SERVER: HTTPServer = HTTPServer(("127.0.0.1", 0), Handler)
print(f"Serving http://127.0.0.1:{SERVER.server_port}", flush=True)
SERVER.serve_forever()
