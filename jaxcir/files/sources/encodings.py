"""From a text file's bytes to its characters."""

import codecs
import re

# The mark of little-endian UTF-32 begins with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# What spreadsheets write. With every known code page on offer, a few names are too little to choose by.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp874", "cp932", "gb18030", "cp949", "big5"]
_STRAY = re.compile("[\udc80-\udcff]")


def decode(raw: bytes, name: str, encoding: str | None) -> tuple[str, str | None]:
    """The text, and the code page if that had to be guessed. Digits are the same in all of them."""
    guessed = None
    encoding = encoding or _marked(raw)
    if encoding is None:
        text = raw.decode("utf-8", "surrogateescape")
        n_stray = len(_STRAY.findall(text))
        if not n_stray:
            return text, None
        if n_stray < len(re.findall("[^\x00-\x7f\udc80-\udcff]", text)) / 2:  # UTF-8, edited in another program
            return _STRAY.sub(_as_western, text), "UTF-8 mixed with cp1252"
        encoding = guessed = _guess(raw)
    try:
        return raw.decode(encoding).removeprefix("\ufeff"), guessed
    except LookupError:
        raise ValueError(f"there is no text encoding called {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = len((raw[: error.start].decode(encoding, "replace") + ".").splitlines())
        raise ValueError(f"{name}, line {line}: this is not {encoding} text; give the right encoding") from None


def _as_western(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _marked(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Without its mark, UTF-16 shows as a zero byte beside each digit and separator.
    even, odd = raw[:4000:2].count(0), raw[1:4000:2].count(0)
    if max(even, odd) > len(raw[:4000]) / 5:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guess(raw: bytes) -> str:
    # A Western name has an accent here and there, where other scripts fill whole words with high bytes.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[a-z][\xa3\xb3\xb9\xbf][a-z]", raw):
        return "cp1252"
    if all(re.fullmatch(rb"[\xa8\xc0-\xdf]?[\xb8\xe0-\xff]*", word) for word in re.findall(rb"[\x80-\xff]+", raw)):
        return "cp1251"  # in which these are capitals only at the starts of words
    from charset_normalizer import from_bytes

    words = re.findall(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", raw[:1_000_000])
    best = from_bytes(b" ".join(dict.fromkeys(words)), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"
