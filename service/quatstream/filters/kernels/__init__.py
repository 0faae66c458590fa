"""The compiled per-sample loops."""
