"""`python -m quatstream` is the `quatstream` command."""

from quatstream.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
