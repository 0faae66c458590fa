"""The `quatstream` command: a module or a package for each subcommand, and what they share."""
