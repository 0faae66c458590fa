"""A whole file, cleaned and written back in the form that it came in. Start at `files.FileCleaner`.

For one table, `sources` puts each device's rows on a tape, `signals` cleans each signal from there, `tables`
gathers the new values in the order of the rows, and `copies` writes them into the user's own file.
"""
