"""Finding the encoding of text that does not state one."""

import codecs
import re
from collections.abc import Iterable

from bayes_sfa.io.reading.request import Request
from bayes_sfa.text import listing

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)

# A survey has a few accented names among many digits, which is too little for detectors that count letter
# frequencies. It is enough to see whether the accents are those of one language.
_WESTERN = ("áéíóúüñ", "áàâãçéêíóôõúü", "àâçéèêëîïôœùûü", "äöüßé", "àèéìòù", "åäöé", "åæøé", "àçèéíïòóúü")
_ALPHABETS = {
    "cp1252": _WESTERN,
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "ăâîşţ", "čćđšž"),
    "cp1254": ("âçğıİîöşûü",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž", "äõöšüž"),
    "mac_roman": _WESTERN,
    "cp850": _WESTERN,
}
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "cp949", "gb18030", "big5"]
# Signs that may stand between two letters, and signs that may stand only beside a word.
_SIGNS = re.compile(r"[\xa0’´–—·]|(?<![A-Za-z])[°ºª²³µ€£¥§¿¡«»‘“”„…×±½¼¾®©™•‰]|[°ºª²³€«»“”…×®™](?![A-Za-z])")
_NAME_IT = ", or name its encoding, as in encoding='cp1252'"


def decode(content: bytes, request: Request) -> str:
    """Return a file's text. A byte-order mark outranks ``encoding=``, which outranks a guess."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    encoding = marked or request.encoding or _wide_encoding(content) or _guess(content, request)
    try:
        return content.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise request.error(
            f"line {line} is not valid {encoding}: the file is cut short, mixes two encodings or is in another. "
            f"Correct that line, or save the file again as CSV UTF-8{'' if marked else _NAME_IT}."
        ) from error


def decode_each(texts: Iterable[bytes], request: Request, *, unicode: bool = False) -> dict[bytes, str]:
    """Decode the names, labels and cells of a statistical program's file. `unicode` says that it claims to be UTF-8.

    Such a file may still hold text from before it was converted, and a fixed width may cut a letter in two.
    """
    read = {text: _start_of(text, "utf-8") for text in sorted(set(texts))}
    foreign = [text for text in read if not text.isascii()]
    shown = any(not (read[text] or "").isascii() for text in foreign)
    for text in foreign:
        # A last byte alone is more likely the é of José, unless it is what UTF-8 begins its Latin letters with.
        if (read[text] or "").isascii() and not re.search(rb"[\xc2-\xc5]$" if shown else rb"[a-z][\xc2-\xc5]$", text):
            read[text] = None
    legacy = [text for text in foreign if read[text] is None]
    if not unicode and (request.encoding or 2 * len(legacy) > len(foreign)):
        legacy = foreign
    encoding = request.encoding or (_code_page(b"\n".join(legacy), request) if legacy else "utf-8")
    for text in legacy:
        read[text] = _start_of(text, encoding)
        if read[text] is None:
            raise request.error(
                f"the text {text.decode(encoding, 'replace')[:60]!r} is not valid {encoding}. Name the file's encoding "
                "with encoding=, or pass encoding='latin-1', which reads any text but may get its accents wrong."
            )
    if cut := [read[text] for text in set(foreign).difference(legacy) if str(read[text]).encode() != text]:
        request.doubt(
            f"the last letter of {listing(sorted(map(str, cut)), 3)} is cut in two in the file, and was left off."
        )
    return {text: str(decoded) for text, decoded in read.items()}


def _start_of(text: bytes, encoding: str) -> str | None:
    """Decode all but an unfinished last letter."""
    try:
        return codecs.getincrementaldecoder(encoding)().decode(text)
    except UnicodeError:
        return None


def _guess(content: bytes, request: Request) -> str:
    as_utf8 = content.decode("utf-8", "replace")
    invalid = as_utf8.count("\ufffd") - content.count("\ufffd".encode())
    mostly = invalid <= len(re.findall(r"[\xa0-\u017f]", as_utf8[:1_000_000]))
    return "utf-8" if mostly else _code_page(content, request)


def _code_page(content: bytes, request: Request) -> str:
    """Return the code page that the text's own letters point to. Any but Western Windows is a doubt."""
    runs = (run for run in re.findall(rb"[A-Za-z\x80-\xff]+", content) if not run.isascii())
    words = b" ".join(list(dict.fromkeys(runs))[:2000])
    readings: dict[str, str] = {}
    for encoding, alphabets in _ALPHABETS.items():
        text = words.decode(encoding, "replace")
        if any(_is_written_in(text, alphabet) for alphabet in alphabets):
            readings.setdefault(text, encoding)
    western = words.decode("cp1252", "replace")
    if western in readings or (not readings and _is_written_in(western, "".join(_WESTERN))):
        return "cp1252"

    if not readings:
        from charset_normalizer import from_bytes

        lines = b"\n".join([line for line in content.splitlines() if not line.isascii()][:500])
        matches = from_bytes(lines, cp_isolation=_OTHER_SCRIPTS)
        best = matches.best()
        for match in matches:
            if best is not None and match.chaos <= best.chaos and match.coherence >= best.coherence:
                readings[words.decode(match.encoding, "replace")] = match.encoding
    if len(readings) == 1:
        ((text, encoding),) = readings.items()
        request.doubt(
            f"the file does not state its encoding, and was read as {encoding}, which gives "
            f"{listing(text.split(), 3)}. If that is wrong, name the right one with encoding=; encoding={encoding!r} "
            "confirms it."
        )
        return encoding
    usable = (name for name in ("cp1252", "cp1250", "cp1251", "latin-1") if _start_of(words, name))
    readings = readings or {words.decode(name): name for name in reversed(list(usable))}
    choices = "; ".join(f"encoding={name!r} gives {listing(text.split(), 3)}" for text, name in readings.items())
    raise request.error(f"the file is not UTF-8, and its code page is unclear. Name it: {choices}.")


def _wide_encoding(content: bytes) -> str | None:
    """Recognise UTF-16 with no mark by its zero bytes, which are every other byte of Latin letters and digits."""
    even, odd = content[0:2000:2], content[1:2000:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return None


def _is_written_in(text: str, alphabet: str) -> bool:
    letters = _SIGNS.sub(" ", text)
    foreign = {letter for letter in letters if not letter.isascii()}
    if not foreign <= set(alphabet + alphabet.upper()):
        return False
    # Another script read as Latin has long runs of accents, and another code page has capitals inside words.
    inside = re.findall(r"(?<=[a-z])[^\x00-\x7f]", letters)
    return not re.search(r"[^\x00-\x7f]{5}", letters) and not any(letter.isupper() for letter in inside)
