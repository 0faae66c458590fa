"""`denoise` of an image with `lookahead`."""

from quatstream.filters.chains.chain import Chain
from quatstream.protocol.errors import InputError


def picture(chain: Chain) -> None:
    raise InputError("an image takes no lookahead", "bad_config")
