"""`quatstream run`: filter a table or a photograph, in this process or through a server."""

from quatstream.cli.run.command import configure, run

__all__ = ["configure", "run"]
