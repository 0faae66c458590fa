"""The `quatstream` command, one module a subcommand."""
