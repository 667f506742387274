"""An HTTPS server from the standard library, with one file and some bad habits."""

import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

REDIRECTS = {"/pub/latest": "firmware", "/pub/circle": "circle", "/pub/away": "/private"}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        path, content = self.path.partition("?")[0], self.server.content
        self.server.asked.append(path)
        if path in REDIRECTS:
            self.send_response(302)
            self.send_header("Location", REDIRECTS[path])
            self.end_headers()
        elif path == "/pub/missing":
            self.send_error(404)
        else:
            self.send_response(200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content[:1000] if path == "/pub/cut" else content)

    def log_message(self, *_):
        pass


class FileServer(ThreadingHTTPServer):
    def __init__(self, party, content):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.party, self.content, self.asked = party, content, []
        self.url = f"https://127.0.0.1:{self.server_port}"
        self.context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.context.load_cert_chain(party.certificate, party.key)
        self.socket = self.context.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
