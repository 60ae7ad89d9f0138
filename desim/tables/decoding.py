"""Text in any usual encoding, turned into UTF-8 with one kind of line end."""

import codecs
import re
from collections.abc import Sequence

from desim.tables.table import Notes, folded, option

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = (
    *("cp1252", "cp949", "cp1250", "cp1251", "cp932", "gb18030", "cp950"),
    *("cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "mac_roman", "cp850"),
)
SAMPLE_BYTES = 2**16
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def as_utf8(
    data: bytes, origin: str, encoding: str | None, words: Sequence[str], notes: Notes
) -> bytes:
    """Recode `data`. `words` are names that the user expects in it: they settle the code page."""
    encoding = encoding or _marked_encoding(data)
    if encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise ValueError(
                f"{origin}, line {line}: the text is not valid {encoding}. The file is cut short, "
                "or needs another encoding (--encoding)."
            ) from None
    elif re.search(rb"[\x01-\x08]", data[:1024]):
        raise ValueError(
            f"{origin} is not a kind of file that desim reads. Save it as CSV, TSV, xlsx, Parquet "
            "or .npy."
        )
    elif not data.isascii():
        data = _decode_unmarked(data, origin, words, notes).encode()
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if b"\r" in data:
        # Python's csv module ends lines with \r\r\n on Windows unless it is told otherwise.
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without its mark, UTF-16 shows in the zero half of every digit.
    even, odd = data[:4096:2], data[1:4096:2]
    for zeros, rest, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and rest.count(0) < len(rest) / 10:
            return encoding
    return None


def _decode_unmarked(data: bytes, origin: str, words: Sequence[str], notes: Notes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        pass
    lines = re.finditer(rb"(?m)^[\x00-\x09\x0b-\x7f]*+[\x80-\xff].*", data)
    sample = b"\n".join(line[0] for line, _ in zip(lines, range(500), strict=False))
    expected = [folded(word) for word in words if not word.isascii()]
    as_unicode = sample.decode(errors="surrogateescape")
    strays = len(_STRAY_BYTE.findall(as_unicode))
    mostly_utf8 = sum(not each.isascii() for each in as_unicode) >= 2 * strays
    readings = {page: text for page in CODE_PAGES if (text := _decoded(sample, page))}
    fitting = [page for page, text in readings.items() if _holds(text, expected)]
    if mostly_utf8 and (_holds(as_unicode, expected) or not fitting):
        notes.remarks.append(f"{origin} is UTF-8 with some stray bytes, which were read as cp1252.")
        return _STRAY_BYTE.sub(
            lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"),
            data.decode(errors="surrogateescape"),
        )
    page = _likeliest(sample, {page: readings[page] for page in fitting} or readings)
    notes.remarks.append(
        f"{origin} is not UTF-8 and was read as {page}. If names look wrong, give another, such as "
        f"{option('encoding', 'cp1252' if page == 'cp949' else 'cp949')}."
    )
    return data.decode(page, errors="replace")


def _decoded(sample: bytes, page: str) -> str | None:
    try:
        return sample.decode(page)
    except UnicodeDecodeError:
        return None


def _holds(text: str, expected: Sequence[str]) -> bool:
    text = folded(text)
    return all(word in text for word in expected)


def _likeliest(sample: bytes, readings: dict[str, str]) -> str:
    # A table has too few words for a statistical guess, so two clear signs go first: only the
    # 2,350 everyday Hangul syllables, or accents that stand singly among plain letters.
    foreign = [each for each in readings.get("cp949", "") if not each.isascii()]
    hangul = [each for each in foreign if "가" <= each <= "힣" and len(each.encode("euc_kr")) == 2]
    if len(hangul) > 0.8 * len(foreign):
        return "cp949"
    if "cp1252" in readings and not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample[:SAMPLE_BYTES], cp_isolation=list(readings)).best()
    return best.encoding if best else next(iter(readings))
