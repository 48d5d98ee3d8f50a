"""A UM-Bridge server that needs no package, to stand in for your own: python3 server.py [PORT]"""

import json
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

ANSWERS = {
    "/Info": {"protocolVersion": 1.0, "models": ["margin"]},
    "/ModelInfo": {"support": {"Evaluate": True}},
    "/InputSizes": {"inputSizes": [3]},
    "/OutputSizes": {"outputSizes": [1]},
}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.answer(ANSWERS.get(self.path))

    def do_POST(self) -> None:
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.path == "/Evaluate":
            resistance, permanent_load, variable_load = request["input"][0]
            self.answer({"output": [[resistance - (permanent_load + variable_load)]]})
        else:
            self.answer(ANSWERS.get(self.path))

    def answer(self, content: object) -> None:
        self.send_response_only(200 if content else 404)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(content).encode())


if __name__ == "__main__":
    server = ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1]) if sys.argv[1:] else 4242), Handler)
    print(f"Serving on http://127.0.0.1:{server.server_port}", flush=True)
    server.serve_forever()
