import json
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from quatstream import Config
from quatstream.protocol import frames
from quatstream.protocol.errors import InputError
from quatstream.protocol.frames import Frame
from quatstream.protocol.rows import RowFormat
from quatstream.server import json_frames
from quatstream.server.gate import json_depth
from tests.signals import noise, same_bits

seeded = settings(derandomize=True, deadline=None, max_examples=200)
formats = st.builds(
    RowFormat.of,
    st.sampled_from(["identify", "predict"]),
    st.sampled_from(["vector", "quaternion"]),
    st.integers(1, 3),
)
indices = st.integers(0, 2**64 - 1)


@seeded
@given(formats, st.integers(0, 9), st.integers(0, 2), st.none() | indices, indices, st.data())
def test_a_request_survives_its_encoding(rows, count, dtype, seq, ack, data):
    inputs = data.draw(arrays(frames.DTYPES[dtype], (count, rows.input_width)))
    targets = data.draw(arrays(frames.DTYPES[dtype], (count, rows.width))) if rows.two_signals else inputs
    encoded = frames.encode_request(Frame(inputs, targets, seq, ack), rows.two_signals, dtype)
    frame, found = frames.decode_request(encoded, rows, 100)
    np.testing.assert_array_equal(frame.inputs, inputs)
    np.testing.assert_array_equal(frame.targets, targets)
    assert (frame.seq, frame.ack, found) == (seq, None if seq is None else ack, dtype)
    with pytest.raises(InputError):
        frames.decode_request(encoded[: data.draw(st.integers(0, len(encoded) - 1))], rows, 100)


@seeded
@given(arrays("f8", (3, 5, 4)), st.sets(st.integers(0, 2)).map(sorted).map(tuple), indices, indices)
def test_a_reply_survives_its_encoding(rows, fields, seq, durable):
    parts = frames.encode_reply(seq, durable, (1.5, 2.5), rows, fields, frames.F64)
    reply = frames.decode_reply(b"".join(parts), 4)
    assert reply[:5] == (seq, durable, 1.5, 2.5, fields)
    assert same_bits(reply.rows, rows[list(fields)])


def test_the_byte_layouts_are_the_documented_ones():
    x = np.array([[1.0, 2.0, 3.0]])
    assert frames.encode_request(Frame(x, x, 7, 5), False) == struct.pack(
        "<BBHIQQ3d", 1, 0, 1, 1, 7, 5, 1, 2, 3
    )
    reply = frames.encode_reply(7, 5, (0.5, 2.0), np.array([x, 2 * x, 3 * x]), (0, 2), frames.U8)
    assert b"".join(reply) == struct.pack("<BBHIQQdd6f", 1, 1, 5, 1, 7, 5, 0.5, 2, 1, 2, 3, 3, 6, 9)


def decode(text, **fields):
    config = Config(**{"signal": "vector", **fields})
    return json_frames.decode(text, config, 65536)


@pytest.mark.parametrize(
    ("written", "rows"),
    [
        ("[1, 2, 3]", [[1, 2, 3]]),
        ('{"z": 3, "x": 1, "y": 2}', [[1, 2, 3]]),
        ('[{"x": 1, "y": null, "z": 3}, [4, 5, 6], null]', [[1, np.nan, 3], [4, 5, 6], [np.nan] * 3]),
        ("[null, null, null]", [[np.nan] * 3]),
        ("[null]", [[np.nan] * 3]),
        ("[]", np.empty((0, 3))),
    ],
)
def test_json_rows_may_take_several_forms(written, rows):
    np.testing.assert_array_equal(
        decode(f'{{"input": {written}}}').frame.inputs, np.array(rows, float), strict=True
    )


def test_named_components_follow_the_sessions_order():
    text = '{"input": {"w": 1, "x": 2, "y": 3, "z": 4}}'
    assert decode(text, signal="quaternion", order="xyzw").frame.inputs.tolist() == [[2, 3, 4, 1]]


def test_a_large_json_frame_reads_and_writes_like_a_small_one():
    x = noise(9000)
    x[2048] = np.nan
    text = json.dumps({"input": x.tolist()}).replace("NaN", "null")
    assert same_bits(decode(text).frame.inputs, x)
    written = json.loads(json_frames.encode_result(0, 0, np.array([x, x, x]), (2,), {}, None))
    assert same_bits(np.array(written["output"], float), x)


json_values = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text('[]{}"\\ax'),
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(["x", "y", "z", '"[']), inner)
    ),
)


@seeded
@given(
    st.dictionaries(st.sampled_from(["input", "desired", "t", "seq", "ack", "type", "inptu"]), json_values)
)
def test_any_json_is_a_frame_or_a_coded_error(frame):
    try:
        outcome = decode(json.dumps(frame)).type
    except InputError as error:
        outcome = error.code
    assert outcome in ("samples", "bad_json", "bad_field", "bad_shape", "bad_value", "not_finite")


@seeded
@given(json_values)
def test_depth_is_measured_without_parsing(value):
    def depth(item):
        inside = item.values() if isinstance(item, dict) else item
        return 1 + max(map(depth, inside), default=0) if isinstance(item, dict | list) else 0

    assert json_depth(json.dumps(value).encode()) == depth(value)
