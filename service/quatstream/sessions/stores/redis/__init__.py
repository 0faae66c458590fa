"""The shared store: Redis or Valkey, alone, behind Sentinel or as a cluster."""

from quatstream.sessions.stores.redis.store import RedisStore

__all__ = ["RedisStore"]
