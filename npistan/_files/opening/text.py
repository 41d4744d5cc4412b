"""From the bytes of a file to UTF-8: compression, byte-order marks and code pages."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from itertools import pairwise
from pathlib import Path

from npistan._errors import NpistanError, listing
from npistan._files.account import Source
from npistan._files.limits import check_bytes

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# What Windows and macOS write by default, the most common first.
CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gb18030", "cp949", "big5", "mac_roman", "cp850"),
)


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
    """Text as UTF-8 without a byte-order mark. A code page that had to be guessed is noted."""
    path, notes = source.name, source.account.notes
    encoding = _marked(content) or _declared(source, content)
    if encoding is None:
        if (place := content.find(b"\0")) >= 0:
            line = content.count(b"\n", 0, place) + 1
            raise NpistanError(
                f"{path}, row {line}: a NUL byte, so this is not a text table or is damaged. "
                "Save it again as CSV, TSV, Excel or Parquet."
            )
        if content.isascii() or _decodes(content, "utf-8"):
            return content
        encoding = "utf-8" if _mostly_utf8(content) else _code_page(path, content, notes)
    try:
        return content.decode(encoding).lstrip("\ufeff").encode()
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise NpistanError(
            f"{path}, row {line}: this is not {encoding} text. "
            "Save the file as UTF-8, or set the option encoding."
        ) from error


def _declared(source: Source, content: bytes) -> str | None:
    """The option ``encoding``. Given for all files, it spares those that are plainly UTF-8."""
    if (encoding := source.options.encoding) is None:
        return None
    try:
        wide = len("a".encode(encoding)) > 1 and "sig" not in encoding.lower()
    except (LookupError, ValueError) as error:
        raise NpistanError(
            f"Unknown encoding {encoding!r}. Use a name such as utf-8, cp1252 or shift_jis."
        ) from error
    if b"\0" not in content and b"\x1b" not in content and _decodes(content, "utf-8"):
        if content.isascii() or codecs.lookup(encoding).name.startswith("utf-8"):
            return None
        if wide or not source.has_own("encoding"):
            source.note(f"read as UTF-8, which it is, and not as {encoding}.")
            return None
    source.use("encoding")
    source.note(f"read as {encoding} (option encoding).")
    return encoding


def _marked(content: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:400:2].count(0), content[1:400:2].count(0)
    if max(even, odd) > len(content[:400]) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True


def _mostly_utf8(content: bytes) -> bool:
    """Whether it is UTF-8 with stray bytes, which any code page would garble as a whole."""
    wide = re.findall(r"[^\x00-\x7f]", content[:2_000_000].decode(errors="replace"))
    return bool(wide) and wide.count("\ufffd") <= len(wide) / 2


def _code_page(path: str, content: bytes, notes: list[str]) -> str:
    """Guess from the cells that are not ASCII; the digits around them say nothing."""
    import charset_normalizer

    start = next(re.finditer(rb"[\x80-\xff]", content)).start()
    nearby = content[max(0, start - 100) : start + 2_000_000].rsplit(b"\n", 1)[0]
    cells = [
        cell for cell in dict.fromkeys(re.split(rb'[,;\t"\r\n]', nearby)) if not cell.isascii()
    ]
    sample = b" ".join(cells[:500])
    page = "cp1252"
    if not _western(sample):
        possible = [page for page in CODE_PAGES if _wordlike(sample, page)]
        best = charset_normalizer.from_bytes(sample, cp_isolation=possible).best()
        if len({sample.decode(page) for page in possible}) == 1:
            page = possible[0]
        elif possible and best and best.coherence >= 0.3 and len(sample) >= 200:
            page = best.encoding
        else:
            line = content.count(b"\n", 0, start) + 1
            choices = listing(f"{p} gives {cells[0].decode(p, 'replace')!r:.40}" for p in possible)
            raise NpistanError(
                f"{path}, row {line}: this is not UTF-8, and the code page cannot be told. Save "
                f"the file as UTF-8, or set the option encoding ({choices or 'such as cp1252'})."
            )
    shown = listing((repr(cell.decode(page, "replace")) for cell in cells), 5)
    notes.append(
        f"{path} is not UTF-8; read as {page}, which gives {shown}. "
        "If that is wrong, set the option encoding."
    )
    return page


def _wordlike(sample: bytes, page: str) -> bool:
    """Whether a code page gives words: no odd symbols, one alphabet each, no capitals inside."""
    if not _decodes(sample, page):
        return False
    text = sample.decode(page)
    if re.search(r"[^\w\x00-\x7f\xa0’‘“”–—€£°·、・（）]|[²³¹¼½¾ªºµ]", text):
        return False
    for word in re.findall(r"[^\W\d_]+", text):
        scripts = {unicodedata.name(letter, "?").split()[0] for letter in word}
        if len(scripts) > 1 and not scripts <= {"CJK", "HIRAGANA", "KATAKANA", "KATAKANA-HIRAGANA"}:
            return False
        if not word.isascii() and any(a.islower() and b.isupper() for a, b in pairwise(word)):
            return False
    return True


def _western(sample: bytes) -> bool:
    """Whether cp1252 gives ordinary words: accents among plain letters, and no odd symbols."""
    if not _decodes(sample, "cp1252"):
        return False
    text = sample.decode("cp1252")
    odd = r"[^\x00-\x7fÀ-ÖØ-öø-ÿŠšŽžŒœ\xa0’‘“”–—€£°·]|[À-ÿ]{3}|[a-z][À-ÞŠŽŒ]"
    return re.search(odd, text) is None
