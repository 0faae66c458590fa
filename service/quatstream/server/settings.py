"""The server's settings: each is a flag of `quatstream serve`, and a QUATSTREAM_* variable."""

import ipaddress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import platformdirs
from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from quatstream.protocol.limits import Limits


def _split(value: Any) -> Any:
    parts = value.split(",") if isinstance(value, str) else value
    return [part.strip().rstrip("/").lower() for part in parts if part.strip()]


Names = Annotated[list[str], NoDecode, BeforeValidator(_split)]


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Options(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="QUATSTREAM_", env_ignore_empty=True, hide_input_in_errors=True
    )

    host: str = Field("127.0.0.1", description="address to listen on; any but loopback needs a key")
    port: int = Field(8000, ge=0, le=65535, description="port to listen on; 0 picks a free one")
    data_dir: Path = Field(
        default_factory=lambda: platformdirs.user_data_path("quatstream"),
        description="folder for sessions and the generated key (default: the user's data folder)",
    )
    api_key: str | None = Field(
        None,
        pattern=r"^[!-~]+$",
        repr=False,
        description="the key that clients must send: printable ASCII, no spaces",
    )
    no_auth: bool = Field(False, description="serve without a key, even beyond loopback")
    redis: str | None = Field(
        None, repr=False, description="URL of a Redis or Valkey to share sessions through"
    )
    workers: PositiveInt = Field(1, description="server processes; more than one needs --redis")
    allowed_origins: Names = Field([], description="web origins, besides the server's own, that may call it")
    allowed_hosts: Names = Field([], description="host names under which a server with no key may be reached")
    root_path: str = Field("", pattern=r"^(/[\w.~-]+)*$", description="the path prefix that a proxy strips")
    idle_timeout_s: PositiveFloat = Field(300, description="seconds until an unused session leaves memory")
    checkpoint_interval_s: PositiveFloat = Field(
        0.8, le=1, description="seconds between checkpoints of a stream"
    )
    log_level: Literal["debug", "info", "warning", "error"] = Field("info", description="least level to log")

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.workers > 1 and not self.redis:
            raise ValueError("--workers above 1 needs --redis, or each worker would have sessions of its own")
        if self.no_auth and self.api_key:
            raise ValueError(
                "--no-auth and --api-key (or QUATSTREAM_API_KEY) contradict each other; drop one"
            )
        return self


class Settings(Options, Limits):
    pass
