"""Adding the record of denoising to an XMP packet, whose other bytes stay as they are."""

from __future__ import annotations

import re
from collections.abc import Iterable
from html import escape

from . import ifd

TAG = 700  # in a TIFF file
_RDF = b"http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_EMPTY = (
    b'<?xpacket begin="\xef\xbb\xbf" id="W5M0MpCehiHzreSzNTczkc9d"?>'
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"/><?xpacket end="w"?>'
)
_END_OF_LIST = re.compile(rb"</rdf:Seq>\s*</skridge:History>")
_END_OF_RDF = re.compile(rb"</(?:\w+:)?RDF\s*>")
_END_OF_PACKET = re.compile(rb"</x:xmpmeta\s*>")


def with_note(packet: bytes | None, note: str) -> bytes | None:
    """Return the packet with the note at the end of ``skridge:History``; as it is if damaged."""
    if not note:
        return packet
    text = re.sub(rb"(<x:xmpmeta\b[^<>]*)/>", rb"\1></x:xmpmeta>", packet or _EMPTY)
    item = b"<rdf:li>%b</rdf:li>" % escape(note).encode()
    # All the descriptions of a packet must have the same subject.
    subject = re.search(rb"""rdf:about=("[^"]*"|'[^']*')""", text)
    description = (
        b'<rdf:Description rdf:about=%b xmlns:rdf="%b" xmlns:skridge="urn:skridge:xmp:1.0/">'
        b"<skridge:History><rdf:Seq>%b</rdf:Seq></skridge:History></rdf:Description>"
    ) % (subject[1] if subject else b'""', _RDF, item)
    rdf = b'<rdf:RDF xmlns:rdf="%b">%b</rdf:RDF>' % (_RDF, description)
    for end, new in (_END_OF_LIST, item), (_END_OF_RDF, description), (_END_OF_PACKET, rdf):
        if found := end.search(text):
            return text[: found.start()] + new + text[found.start() :]
    return packet


def noted_tag(page: Iterable[ifd.Tag], note: str) -> list[ifd.Tag]:
    """Return the XMP tag that a TIFF page is to get for the note, if it needs a new one."""
    before = ifd.find(page, TAG).data or None
    after = with_note(before, note)
    return [ifd.Tag(TAG, ifd.BYTE, after)] if after and after != before else []
