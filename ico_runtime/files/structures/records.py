"""Damaged lines of a PDB file, which gemmi would skip or misread without a word."""

import re

_ATOM = r"(?:ATOM|HETATM)(?![A-Za-z_])"  # a long serial number may touch it
_COORDINATE = r"(?=[ \d-]*\.\d* *)[ \d.-]{4}[\d.][ \d]{3}"  # eight columns
_HAS_COORDINATES = rf".{{30}}(?:{_COORDINATE}){{3}}"
_PADDING = "\0\x1a \t\r\n"  # tapes and DOS left these at a file's end

_FAULTS = {
    "it holds a NUL character, so the file is damaged": r"\0",
    "the coordinates are not in their columns, 31 to 54": rf"^(?:[ \t]+|(?!{_HAS_COORDINATES})){_ATOM}",
    "other text stands before an atom's record": rf"^(?!REMARK|#).+?(?={_ATOM})(?={_HAS_COORDINATES})",
}


def check_records(text: str) -> None:
    """Raise a ValueError that names a damaged line."""
    text = text.rstrip(_PADDING)
    for cause, pattern in _FAULTS.items():
        if fault := re.search(pattern, text, re.MULTILINE):
            line = text.count("\n", 0, fault.start()) + 1
            raise ValueError(f"line {line}: {cause}")
