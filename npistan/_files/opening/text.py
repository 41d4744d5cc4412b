"""From the bytes of a file to UTF-8: compression, byte-order marks and code pages."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from npistan._errors import NpistanError, listing
from npistan._files.account import Source
from npistan._files.limits import check_bytes


def file_bytes(path: str) -> bytes:
    """The content of a file, unpacked if it is gzip."""
    try:
        file = Path(path).expanduser()
        check_bytes(path, file.stat().st_size)
        content = file.read_bytes()
    except OSError as error:
        raise NpistanError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    return _unpacked(path, content) if content.startswith(b"\x1f\x8b") else content


def _unpacked(path: str, content: bytes) -> bytes:

    # Measured first, so that an oversized file is refused without being held in memory.
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
            while stream.read(1 << 24):
                check_bytes(path, stream.tell())
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise NpistanError(f"{path} is a damaged gzip file ({error}). Get it again.") from error


def as_utf8(source: Source, content: bytes) -> bytes:
    """Text as UTF-8 without a byte-order mark. Any other encoding is named in the account."""
    import chardetng_py
    import webencodings

    path, declared = source.name, _declared(source, content)
    try:
        if declared:
            text = content.decode(declared)
        elif _is_utf8(content):
            return content.removeprefix(codecs.BOM_UTF8)
        else:
            guess = chardetng_py.detect(content, allow_utf8=True)
            text, encoding = webencodings.decode(content, guess, errors="strict")
    except (UnicodeError, LookupError) as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise NpistanError(
            f"{path}, row {line}: this is not {declared or 'UTF-8'} text. "
            "Save the file as UTF-8, or set the option encoding."
        ) from error
    if (place := text.find("\0")) >= 0:
        line = text.count("\n", 0, place) + 1
        raise NpistanError(
            f"{path}, row {line}: a NUL byte, so this is not a text table or is damaged. Save it "
            "again as CSV, TSV, Excel or Parquet. If it is UTF-16 without a byte-order mark, set "
            "the option encoding to utf-16-le."
        )
    if not declared:
        cells = dict.fromkeys(re.split(r'[,;\t"\r\n]', text[:2_000_000]))
        shown = listing((repr(cell[:40]) for cell in cells if not cell.isascii()), 5)
        source.account.note(
            f"{path} is not UTF-8; read as {encoding.name}{f', which gives {shown}' * bool(shown)}"
            ". If that is wrong, set the option encoding."
        )
    return text.lstrip("\ufeff").encode()


def _declared(source: Source, content: bytes) -> str | None:
    """The option ``encoding``. Given for all files, it spares those that are plainly Unicode."""
    if (encoding := source.options.encoding) is None:
        return None
    try:
        wide = len("a".encode(encoding)) > 1 and "sig" not in encoding.lower()
    except (LookupError, ValueError) as error:
        raise NpistanError(
            f"Unknown encoding {encoding!r}. Use a name such as utf-8, cp1252 or shift_jis."
        ) from error
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) and not wide:
        return None
    if _is_utf8(content):
        if content.isascii() or codecs.lookup(encoding).name.startswith("utf-8"):
            return None
        if wide or not source.has_own("encoding"):
            source.note(f"read as UTF-8, which it is, and not as {encoding}.")
            return None
    source.use("encoding")
    source.note(f"read as {encoding} (option encoding).")
    return encoding


def _is_utf8(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeError:
        return False
    return b"\0" not in content and b"\x1b" not in content
