"""The update rules. `quatstream.filters.algorithms` names them."""
