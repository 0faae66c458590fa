"""The baseline for the wire: a bare FastAPI WebSocket echo, on the same uvicorn, loop and settings."""

import json
import sys

import uvicorn
from fastapi import FastAPI, WebSocket

app = FastAPI()


@app.websocket("/bytes")
async def echo_bytes(socket: WebSocket):
    await socket.accept()
    async for data in socket.iter_bytes():
        await socket.send_bytes(data)


@app.websocket("/json")
async def echo_json(socket: WebSocket):
    await socket.accept()
    async for text in socket.iter_text():
        await socket.send_text(json.dumps(json.loads(text)))


if __name__ == "__main__":
    options = {"ws": "websockets-sansio", "ws_per_message_deflate": False, "ws_ping_interval": None}
    uvicorn.run(app, port=int(sys.argv[1]), log_level="warning", **options)
