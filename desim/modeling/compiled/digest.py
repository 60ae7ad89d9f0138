"""What identifies the core's source. The build runs this file too, so it imports no desim."""

import hashlib
from pathlib import Path

FOLDER = Path(__file__).parent
#: The build writes its reason here if it could not compile.
FAILURE_NOTE = "not_built.txt"


def source_digest() -> str:
    sources = [FOLDER / "core.pyx", *sorted(FOLDER.glob("*.pxi"))]
    # Git may change the ends of lines.
    text = b"".join(each.read_bytes().replace(b"\r", b"") for each in sources)
    return hashlib.blake2b(text, digest_size=8).hexdigest()
