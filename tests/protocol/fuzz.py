"""Coverage-guided fuzzing of both frame decoders. Not part of the test run:

pip install atheris && python -m tests.protocol.fuzz -max_total_time=60
"""

import sys

if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["quatstream"]):
        from quatstream.protocol.errors import InputError
        from quatstream.protocol.frames import decode_request
        from quatstream.server import json_frames
        from tests.protocol.decoded import CONFIGS, check_fit_for_kernels

    TOKENS = [
        *'[]{},:1-"',
        "null",
        "true",
        "1e999",
        "0.5",
        "[1,2,3]",
        "[1,2,3,4]",
        '"x":',
        '"y":',
        '"z":',
        '"r":',
        '"2024-05-17T09:30Z"',
        "\\ud800",
    ]
    FIELDS = ['"input":', '"desired":', '"t":', '"seq":', '"ack":', '"type":', '"flush"']

    @atheris.instrument_func
    def decode_one(data):
        if len(data) < 2:
            return
        config, form, body = CONFIGS[data[0] % len(CONFIGS)], data[1] % 3, data[2:]
        try:
            if form == 0:
                frame = decode_request(body, config.row_format, 1000)[0]
            else:
                words = TOKENS + FIELDS
                text = (
                    body
                    if form == 1
                    else '{"input":' + "".join(words[byte % len(words)] for byte in body) + "}"
                )
                kind, frame, _ = json_frames.decode(text, config, 1000)
                if kind != "samples":
                    return
        except InputError:
            return
        check_fit_for_kernels(frame, config)

    atheris.Setup(sys.argv, decode_one)
    atheris.Fuzz()
