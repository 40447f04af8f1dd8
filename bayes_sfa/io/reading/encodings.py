"""Finding the encoding of text that does not state one.

UTF-8 and UTF-16 can be told from the bytes. Otherwise each common code page is tried, and one is accepted if the
accented letters that it gives all belong to one language.
"""

import codecs
import re
from collections.abc import Iterable

from bayes_sfa.findings.kinds import of_input
from bayes_sfa.io.reading.request import Request
from bayes_sfa.messages import Message, Option
from bayes_sfa.text import listing

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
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


def decode(content: bytes, request: Request) -> str:
    """Return a file's text. A byte-order mark outranks ``encoding=``, which outranks a guess."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    encoding = marked or request.encoding or _unmarked_utf16(content) or _guess(content, request)
    try:
        return content.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        other_remedy = "" if marked else Message(", or name its encoding, as in ", Option("encoding", "cp1252"))
        raise request.error(
            f"line {line} is not valid {encoding}: the file is cut short, mixes two encodings or is in another. "
            "Correct that line, or save the file again as CSV UTF-8",
            other_remedy,
            ".",
        ) from error


def decode_each(texts: Iterable[bytes], request: Request, *, unicode: bool = False) -> dict[bytes, str]:
    """Decode the names, labels and cells of a statistical program's file. `unicode` says that it claims to be UTF-8.

    Such a file may still hold text from before it was converted, and a fixed width may cut a letter in two.
    """
    read = {text: _decode_whole_letters(text, "utf-8") for text in sorted(set(texts))}
    non_ascii = [text for text in read if not text.isascii()]
    # A last byte alone is more likely the é of José, unless it is what UTF-8 begins its Latin letters with.
    has_utf8_letters = any(not (read[text] or "").isascii() for text in non_ascii)
    cut_letter = rb"[\xc2-\xc5]$" if has_utf8_letters else rb"[a-z][\xc2-\xc5]$"
    for text in non_ascii:
        if (read[text] or "").isascii() and not re.search(cut_letter, text):
            read[text] = None

    in_code_page = [text for text in non_ascii if read[text] is None]
    if not unicode and (request.encoding or 2 * len(in_code_page) > len(non_ascii)):
        in_code_page = non_ascii
    if in_code_page:
        encoding = request.encoding or _code_page(b"\n".join(in_code_page), request)
        read |= {text: _decode_or_refuse(text, encoding, request) for text in in_code_page}

    in_utf8 = set(non_ascii).difference(in_code_page)
    truncated = sorted(str(read[text]) for text in in_utf8 if str(read[text]).encode() != text)
    if truncated:
        fact = f"the last letter of {listing(truncated, 3)} is cut in two in the file, and was left off."
        request.warn(of_input.TRUNCATED_TEXT, fact, count=len(truncated))
    return {text: str(decoded) for text, decoded in read.items()}


def _decode_or_refuse(text: bytes, encoding: str, request: Request) -> str:
    decoded = _decode_whole_letters(text, encoding)
    if decoded is None:
        raise request.error(
            f"the text {text.decode(encoding, 'replace')[:60]!r} is not valid {encoding}. Name the file's encoding "
            "with ",
            Option("encoding"),
            ", or pass ",
            Option("encoding", "latin-1"),
            ", which reads any text but may get its accents wrong.",
        )
    return decoded


def _decode_whole_letters(text: bytes, encoding: str) -> str | None:
    """Decode all but an unfinished last letter, or return None if the text is not in this encoding."""
    try:
        return codecs.getincrementaldecoder(encoding)().decode(text)
    except UnicodeError:
        return None


def _guess(content: bytes, request: Request) -> str:
    """UTF-8, unless it gives more invalid bytes than accented letters."""
    as_utf8 = content.decode("utf-8", "replace")
    invalid = as_utf8.count("\ufffd") - content.count("\ufffd".encode())
    accented = len(re.findall(r"[\xa0-\u017f]", as_utf8[:1_000_000]))
    return "utf-8" if invalid <= accented else _code_page(content, request)


def _code_page(content: bytes, request: Request) -> str:
    """Return the code page that the text's own letters point to. Warn of any but the Western one of Windows."""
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

    readings = readings or _readings_in_other_scripts(content, words)
    if len(readings) == 1:
        ((text, encoding),) = readings.items()
        request.warn(
            of_input.GUESSED_ENCODING,
            f"the file does not state its encoding, and was read as {encoding}, which gives "
            f"{listing(text.split(), 3)}.",
            Message(
                "If that is wrong, name the right one with ",
                Option("encoding"),
                "; ",
                Option("encoding", encoding),
                " confirms it.",
            ),
            encoding=encoding,
        )
        return encoding
    if not readings:
        usable = [name for name in ("latin-1", "cp1251", "cp1250", "cp1252") if _decode_whole_letters(words, name)]
        readings = {words.decode(name): name for name in usable}
    choices = (
        Message(Option("encoding", name), f" gives {listing(text.split(), 3)}") for text, name in readings.items()
    )
    raise request.error(
        "the file is not UTF-8, and its code page is unclear. Name it: ", Message.join("; ", choices), "."
    )


def _readings_in_other_scripts(content: bytes, words: bytes) -> dict[str, str]:
    """The words as each of the likeliest non-Latin encodings reads them, with that encoding."""
    from charset_normalizer import from_bytes

    lines = b"\n".join([line for line in content.splitlines() if not line.isascii()][:500])
    matches = from_bytes(lines, cp_isolation=_OTHER_SCRIPTS)
    best = matches.best()
    if best is None:
        return {}
    tied = [match for match in matches if match.chaos <= best.chaos and match.coherence >= best.coherence]
    return {words.decode(match.encoding, "replace"): match.encoding for match in tied}


def _unmarked_utf16(content: bytes) -> str | None:
    """Recognise UTF-16 with no mark by its zero bytes, which are every other byte of Latin letters and digits."""
    even, odd = content[0:2000:2], content[1:2000:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return None


def _is_written_in(text: str, alphabet: str) -> bool:
    """Whether the text could be in a language whose accented letters are those of `alphabet`."""
    letters = _SIGNS.sub(" ", text)
    foreign = {letter for letter in letters if not letter.isascii()}
    if not foreign <= set(alphabet + alphabet.upper()):
        return False
    # Another script read as Latin has long runs of accents, and another code page has capitals inside words.
    inside = re.findall(r"(?<=[a-z])[^\x00-\x7f]", letters)
    return not re.search(r"[^\x00-\x7f]{5}", letters) and not any(letter.isupper() for letter in inside)
