"""A server under a path prefix."""

import asyncio
import re
import threading
from contextlib import contextmanager

from tests.harness import free_port


@contextmanager
def under_prefix(server, prefix):
    """A proxy that strips `prefix` from each request's line. Yields its address."""

    async def pipe(reader, writer, edit=bytes):
        try:
            while data := await reader.read(1 << 16):
                writer.write(edit(data))
        except OSError:
            pass
        writer.close()

    def strip(data):
        return re.sub(rb"^([A-Z]+ )%b/" % prefix.encode(), rb"\1/", data)

    async def relay(reader, writer):
        try:
            answers, requests = await asyncio.open_connection("127.0.0.1", server.port)
        except OSError:
            writer.close()
            return
        await asyncio.gather(pipe(reader, requests, strip), pipe(answers, writer))

    async def serve():
        listener = await asyncio.start_server(relay, "127.0.0.1", port)
        ready.set()
        await asyncio.to_thread(done.wait)
        listener.close()

    port, ready, done = free_port(), threading.Event(), threading.Event()
    (thread := threading.Thread(target=lambda: asyncio.run(serve()))).start()
    try:
        assert ready.wait(20)
        yield f"http://127.0.0.1:{port}{prefix}"
    finally:
        done.set()
        thread.join()
