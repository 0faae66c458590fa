"""A photograph, cleaned."""

from quatstream.cleaning.pictures import clean_picture
from quatstream.outputs.files import Outgoing
from quatstream.outputs.images import ImageWriter
from quatstream.protocol.errors import InputError
from quatstream.protocol.rows import Result
from quatstream.rewriting.job import Job, Outcome
from quatstream.rewriting.signals import noise_in_words
from quatstream.sources.images import LEVELS_IN_16_BITS, Picture
from quatstream.sources.incoming import Incoming
from quatstream.sources.notes import Notes


def clean_photo(incoming: Incoming, job: Job, file: Outgoing, path: str) -> Outcome:
    """`path` says which format to write."""
    if job.request.columns or job.request.where or job.reference:
        raise InputError(f"{incoming.name} is an image; --columns, --where and --reference are for tables")
    picture = Picture(incoming, notes := Notes())
    writer = ImageWriter(file, path, picture, "output", notes)
    before = picture.pixels.reshape(picture.height, picture.width, -1)
    before = before / LEVELS_IN_16_BITS if picture.deep else before
    after, noise_std, removed_db = clean_picture(before, **job.fields)
    pixels = after.reshape(len(picture.pixels), -1)
    for block in picture:
        rows = pixels[block.places[0] - 1 : block.places[-1]]
        writer.write(block, Result(rows, rows, rows))
    writer.finish()
    told = f"{noise_in_words(noise_std, removed_db)}, on the scale of 0 to 255"
    row, colours = picture.height // 2, ["grey"] if picture.grey else ["red", "green", "blue"]
    if job.plot and (trace := job.plot.trace(f"{incoming.name}: row {row + 1}", colours, "rgb", "denoise")):
        trace.add(before[row], after[row])
    return Outcome([*notes.choices, f"  {incoming.name}: {told}."])
