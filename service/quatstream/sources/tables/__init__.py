"""Tables as loggers and spreadsheets save them. `recording.Recording` is the way in."""
