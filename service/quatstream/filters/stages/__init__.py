"""The steps that filters are made of. `quatstream.filters.chain` puts them together."""
