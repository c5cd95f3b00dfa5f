"""A mock S3 and a web server, both on loopback. They note each request."""

import contextlib
import functools
import itertools
import multiprocessing
import os
import socketserver
import threading
import time
from multiprocessing.managers import BaseManager, NamespaceProxy
from typing import NamedTuple
from unittest import mock
from urllib.parse import quote
from wsgiref import simple_server

KEY, SECRET, REGION = "dummy-key", "dummy-secret", "us-east-1"


class Request(NamedTuple):
    method: str
    target: str  # The path and the query, as they were sent.
    nbytes: int  # Of the answer.
    is_ranged: bool


class _Handler(simple_server.WSGIRequestHandler):
    protocol_version = "HTTP/1.1"  # An upload to S3 waits for its "100 Continue".

    def get_environ(self):
        return super().get_environ() | {"RAW_URI": self.path, "REQUEST_URI": self.path}

    def log_message(self, *arguments):
        pass


class Server(socketserver.ThreadingMixIn, simple_server.WSGIServer):
    daemon_threads, request_queue_size = True, 256

    def __init__(self, application):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.set_app(self._answer)
        self.url, self.inner = f"http://127.0.0.1:{self.server_port}", application
        self.requests, self.delay, self.refuses = [], 0, lambda environ: False
        self.most_at_once, self._waiting = 0, set()

    def _answer(self, environ, start_response):
        self._waiting.add(threading.get_ident())
        self.most_at_once = max(self.most_at_once, len(self._waiting))
        time.sleep(self.delay)
        self._waiting.remove(threading.get_ident())
        if self.refuses(environ):
            start_response("403 Forbidden", [("Content-Length", "0")])
            return []
        method, body = environ["REQUEST_METHOD"], b"".join(self.inner(environ, start_response))
        body = b"" if method == "HEAD" else body
        self.requests.append(
            Request(method, environ["RAW_URI"], len(body), "HTTP_RANGE" in environ)
        )
        return [body]

    def reset(self):
        self.requests, self.delay, self.refuses, self.most_at_once = [], 0, lambda environ: False, 0


@contextlib.contextmanager
def serving(application):
    with Server(application) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()


def _keep_objects_in_memory():
    """moto copies a whole object for each range, which would be most of a benchmark's time."""
    from moto.s3.models import FakeKey

    FakeKey.value = FakeKey.value.getter(functools.cache(FakeKey.value.fget))


def _started_s3_server(is_timed):
    from moto.moto_server.werkzeug_app import create_backend_app

    if is_timed:
        _keep_objects_in_memory()
    application, lock = create_backend_app("s3"), threading.Lock()

    def one_write_at_a_time(environ, start_response):
        """In S3 a conditional write is atomic, and in moto it is not."""
        with lock if environ["REQUEST_METHOD"] == "PUT" else contextlib.nullcontext():
            return list(application(environ, start_response))

    server = Server(one_write_at_a_time)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server


class _ServerProxy(NamespaceProxy):
    _exposed_ = ("__getattribute__", "__setattr__", "reset")

    def reset(self):
        self._callmethod("reset")


class _OtherProcess(BaseManager):
    pass


_OtherProcess.register("s3_server", _started_s3_server, _ServerProxy)


@contextlib.contextmanager
def serving_s3(is_timed=False):
    """In a process of its own, since a client in Rust may hold the GIL while it waits."""
    with _OtherProcess(ctx=multiprocessing.get_context("spawn")) as process:
        server = process.s3_server(is_timed)
        with mock.patch.dict(os.environ, _environment(server.url)):
            yield server


def _environment(endpoint):
    """Options are not enough: deltalake also sets up an AWS client from the environment alone.

    Some clients ignore the switch for metadata lookups, so those would go to the mock as well.
    """
    return {
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_REGION": REGION,
        "AWS_DEFAULT_REGION": REGION,
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ALLOW_HTTP": "true",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_EC2_METADATA_SERVICE_ENDPOINT": endpoint,
        "AWS_METADATA_ENDPOINT": endpoint,
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
    }


def is_write(environ):
    return environ["REQUEST_METHOD"] in ("PUT", "POST")


def s3_options(endpoint):
    return {
        "key": KEY,
        "secret": SECRET,
        "endpoint_url": endpoint,
        "client_kwargs": {"region_name": REGION},
    }


def object_store_options(endpoint):
    """For deltalake and Polars."""
    return {
        "aws_access_key_id": KEY,
        "aws_secret_access_key": SECRET,
        "aws_endpoint_url": endpoint,
        "aws_region": REGION,
        "aws_allow_http": "true",
        "aws_metadata_endpoint": endpoint,
    }


class Bucket:
    _numbers = itertools.count()

    def __init__(self, server):
        import s3fs

        server.reset()
        self.server, self.options = server, s3_options(server.url)
        self.name = f"bucket-{next(self._numbers)}"
        self.url, self.system = f"s3://{self.name}", s3fs.S3FileSystem(**self.options)
        self.system.call_s3("create_bucket", Bucket=self.name)

    def upload(self, folder):
        """Copy a folder's content to the bucket's root, and forget those requests."""
        for path in sorted(folder.rglob("*")):
            if path.is_file():
                self.system.pipe_file(f"{self.name}/{path.relative_to(folder)}", path.read_bytes())
        self.server.reset()
        return self.url


class Site:
    """A folder, with index pages and ranges."""

    def __init__(self, folder):
        self.folder, self.knows_ranges = folder, True

    def __call__(self, environ, start_response):
        path = self.folder / environ["PATH_INFO"].encode("latin-1").decode().lstrip("/")
        status, kind, body = "404 Not Found", "text/plain", b""
        if path.is_dir():
            names = [quote(one.name) + "/" * one.is_dir() for one in path.iterdir()]
            links = "".join(f'<a href="{name}">x</a>' for name in ["../", "?sort=size", *names])
            status, kind, body = "200 OK", "text/html", links.encode()
        elif path.is_file():
            status, kind, body = "200 OK", "application/octet-stream", path.read_bytes()
            if self.knows_ranges and "HTTP_RANGE" in environ:
                first, last = map(int, environ["HTTP_RANGE"].removeprefix("bytes=").split("-"))
                status, body = "206 Partial Content", body[first : last + 1]
        start_response(status, [("Content-Type", kind), ("Content-Length", str(len(body)))])
        return [body]
