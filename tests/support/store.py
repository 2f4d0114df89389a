"""An S3 mock on loopback, which can be made to fail."""

import logging
import threading
import time
from contextlib import contextmanager

from pyarrow import fs

CREDENTIALS = {
    "AWS_ACCESS_KEY_ID": "test",
    "AWS_SECRET_ACCESS_KEY": "test",
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_DEFAULT_REGION": "us-east-1",
}


class Store:
    """It answers 503 to each request for which `fails(method, path)` is true."""

    def __init__(self):
        from moto.server import DomainDispatcherApplication, create_backend_app

        self._moto, self.requests = DomainDispatcherApplication(create_backend_app), []
        self.fails, self.copy_seconds = lambda method, path: False, 0

    def __call__(self, environ, respond):
        request = environ["REQUEST_METHOD"], environ["PATH_INFO"]
        self.requests.append(request)
        if "HTTP_X_AMZ_COPY_SOURCE" in environ:
            time.sleep(self.copy_seconds)
        if not self.fails(*request):
            return self._moto(environ, respond)
        environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        respond("503 Service Unavailable", [("Content-Length", "0")])
        return []

    def uri(self, path):
        return f"s3://bucket/{path}?endpoint_override={self.endpoint}&scheme=http&region=us-east-1"


@contextmanager
def running_store():
    """The environment must have `CREDENTIALS`."""
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    store = Store()
    server = make_server("127.0.0.1", 0, store, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    try:
        store.endpoint = f"127.0.0.1:{server.server_port}"
        settings = {"endpoint_override": store.endpoint, "scheme": "http", "region": "us-east-1"}
        fs.S3FileSystem(allow_bucket_creation=True, **settings).create_dir("bucket")
        yield store
    finally:
        server.shutdown()
