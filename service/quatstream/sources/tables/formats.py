"""Tell a table's format by its content, whatever the file is called."""

from numpy.lib.format import MAGIC_PREFIX

from quatstream.protocol.errors import InputError
from quatstream.sources.incoming import Incoming
from quatstream.sources.notes import Notes, printable
from quatstream.sources.tables.binary.archives import ZIP, Archive, decompressed
from quatstream.sources.tables.binary.arrays import ArrayTable
from quatstream.sources.tables.binary.bags import BAGS, Bag
from quatstream.sources.tables.binary.blocks import Bundle
from quatstream.sources.tables.binary.ulog import ULOG, FlightLog
from quatstream.sources.tables.binary.workbooks import OLD_WORKBOOK, Workbook
from quatstream.sources.tables.table import Table
from quatstream.sources.tables.text.lines import is_binary
from quatstream.sources.tables.text.opening import open_text

_PARQUET = b"PAR1"
_EXPORT = "export the samples as CSV"
_NOT_TABLES = {
    b"\x89HDF": ("an HDF5 file", _EXPORT),
    b"MATLAB 5": ("a MATLAB file", _EXPORT),
    b"MATLAB 7": ("a MATLAB file", _EXPORT),
    b"TDSm": ("a TDMS file", _EXPORT),
    b"ARROW1": ("an Arrow file", "save it as Parquet"),
    b"%PDF-": ("a PDF document", _EXPORT),
    b"\x89PNG": ("an image", "give a table here"),
    b"\xff\xd8\xff": ("an image", "give a table here"),
}


def open_bundle(incoming: Incoming, notes: Notes) -> Bundle | None:
    """None for a file that cannot hold several tables."""
    head = incoming.head
    if head.startswith(ZIP):
        archive = Archive(incoming)
        return (
            Workbook(archive.incoming, "xl/workbook.xml" in archive.sizes) if archive.is_workbook else archive
        )
    if head.startswith(OLD_WORKBOOK):
        return Workbook(incoming)
    if head.startswith(ULOG):
        return FlightLog(incoming, notes)
    return next((Bag(incoming, *kind) for mark, kind in BAGS.items() if head.startswith(mark)), None)


def open_table(
    incoming: Incoming,
    notes: Notes,
    missing: frozenset[str],
    topic: str | None = None,
    encoding: str | None = None,
) -> Table:
    incoming = decompressed(incoming)
    if bundle := open_bundle(incoming, notes):
        return open_topic(bundle, bundle.choose(topic), notes, missing, encoding)
    return open_single(incoming, notes, missing, encoding)


def open_topic(
    bundle: Bundle, topic: str, notes: Notes, missing: frozenset[str], encoding: str | None
) -> Table:
    found = bundle.open(topic)
    if isinstance(found, Table):
        notes.say(f"{bundle.name}: the {bundle.noun} {printable(topic)}, {bundle.sizes[topic]}.")
        return found
    if isinstance(bundle, Workbook):
        return open_text(found, notes, missing, None, sheet=True)
    found = decompressed(found)
    if isinstance(bundle, Archive) and (inner := open_bundle(found, notes)):
        if isinstance(inner, Archive) or len(inner.sizes) > 1:
            raise InputError(f"{found.name} holds several tables itself; unpack {bundle.name} first")
        return open_topic(inner, inner.choose(None), notes, missing, encoding)
    return open_single(found, notes, missing, encoding)


def open_single(incoming: Incoming, notes: Notes, missing: frozenset[str], encoding: str | None) -> Table:
    """A file that is neither compressed nor a bundle."""
    if incoming.head.startswith(MAGIC_PREFIX):
        return ArrayTable(incoming, notes)
    if incoming.head.startswith(_PARQUET) and b"\0" in incoming.head:
        from quatstream.sources.tables.binary.parquet import ParquetTable

        notes.say(f"{incoming.name}: Parquet.")
        return ParquetTable(incoming)
    for signature, (what, fix) in _NOT_TABLES.items():
        if incoming.head.startswith(signature):
            raise InputError(f"{incoming.name} is {what}; {fix}")
    if is_binary(incoming.head):
        raise InputError(f"{incoming.name} is a binary file ({_kind_of_binary(incoming.head)}); {_EXPORT}")
    return open_text(incoming, notes, missing, encoding)


def _kind_of_binary(head: bytes) -> str:
    import chardet

    kind = chardet.detect(head[:4096]).get("mime_type") or "text/"
    return "of an unknown kind" if kind.startswith(("text/", "application/octet")) else kind
