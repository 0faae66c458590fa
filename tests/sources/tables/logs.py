"""Small files in the formats that need a library to read."""

import io
import struct
import zipfile

import numpy as np
import openpyxl
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def workbook(sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(file)
    return file.getvalue()


def ulog(topics):
    """Each topic's rows are 20 ms apart, in a field `xyz`."""

    def message(kind, body):
        return struct.pack("<Hc", len(body), kind) + body

    parts = [b"ULog\x01\x12\x35\x01" + bytes(8)]
    parts += [message(b"F", f"{name}:uint64_t timestamp;double[3] xyz;".encode()) for name in topics]
    for number, (name, rows) in enumerate(topics.items()):
        parts.append(message(b"A", struct.pack("<BH", 0, number) + name.encode()))
        parts += [message(b"D", struct.pack("<HQ3d", number, 20_000 * n, *row)) for n, row in enumerate(rows)]
    return b"".join(parts)


def bag(folder, storage, rows):
    """The path of a bag with one topic, /wind, whose rows are 20 ms apart. `storage` is BAG, MCAP or SQLITE3."""
    old = storage == "BAG"
    store = get_typestore(Stores.ROS1_NOETIC if old else Stores.LATEST)
    path, kind = folder / ("wind.bag" if old else "wind"), "geometry_msgs/msg/Vector3Stamped"
    writer = (
        rosbag1.Writer(path)
        if old
        else rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
    )
    with writer:
        connection = writer.add_connection("/wind", kind, typestore=store)
        for n, row in enumerate(np.asarray(rows, float)):
            stamp = store.types["builtin_interfaces/msg/Time"](1_700_000_000 + n // 50, n % 50 * 20_000_000)
            header = store.types["std_msgs/msg/Header"](*[n] * old, stamp, "mast")
            message = store.types[kind](header, store.types["geometry_msgs/msg/Vector3"](*row))
            writer.write(
                connection, n + 1, (store.serialize_ros1 if old else store.serialize_cdr)(message, kind)
            )
    return path
