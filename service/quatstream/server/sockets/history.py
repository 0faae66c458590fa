"""/v1/sessions/{id}/history: the stored rows from a position on, and then the live ones as they are stored."""

import re

from quatstream.protocol.errors import InputError
from quatstream.protocol.results import Fields
from quatstream.server import history_formats as formats
from quatstream.server.json_frames import encode
from quatstream.server.sockets.connection import Connection
from quatstream.server.sockets.read_only import serve_read_only
from quatstream.sessions.history import Rows


async def history(connection: Connection) -> None:
    connection.allow_query("from", "fields")
    fields, start = formats.parse_history_fields(connection.query.get("fields")), connection.query.get("from")
    if start and not re.fullmatch(r"[0-9]{1,16}", start):
        raise InputError("from must be the index of a row, from 0 up, or left out for the oldest")
    await serve_read_only(connection, _send_rows(connection, int(start) if start else None, fields))


async def _send_rows(connection: Connection, start: int | None, fields: Fields) -> None:
    readers = connection.context.readers
    cursor = await readers.open(connection.id, connection.uid, start)
    names = formats.column_names(cursor.row_format, fields)
    place = {"seq": cursor.position, "oldest": cursor.oldest, "durable": cursor.next_seq}
    await connection.send_json({"type": "hello"} | cursor.info | place)

    def as_frame(rows: Rows) -> str | None:
        if not (count := rows.stop - rows.seq):
            return None
        head = {"type": "result", "seq": rows.seq, "count": count, "durable": cursor.next_seq}
        columns = {name: rows.columns[name].tolist() for name in names}
        return encode(head | columns | {"metrics": cursor.info["metrics"]}).decode()

    with readers.following(cursor):
        while not connection.fast_path.client_left:
            await cursor.wait()
            if frame := await cursor.read(as_frame):
                with readers.holding(2 * len(frame)):  # While it waits, the socket holds the one before.
                    await connection.send_message(frame)
            del frame
