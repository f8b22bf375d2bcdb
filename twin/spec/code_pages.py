"""Which Windows code page some bytes are in, when they aren't UTF-8.

Nothing in such a file says so, and it may hold only a header's worth of words, so the answer is a guess that
the user must be told. Only the words with a byte beyond ASCII are evidence. In Latin script those bytes are
accents among plain letters, and the page is the Western one unless something speaks against it. In other
scripts they make up whole words, and charset-normalizer ranks the pages by how much like language each reads.
It needs more text than a header has, so a page under which the words are plainly misspelt is put last.
"""

import re
import unicodedata
from collections.abc import Callable

WESTERN = "cp1252"
_LATIN = (WESTERN, "cp1250", "cp1254")
_OTHERS = ("cp1251", "cp932", "cp949", "gbk", "cp950", "cp1253", "cp1255", "cp1256", "cp874")
_WORD = re.compile(rb"(?:[\x80-\xff][@-~]?|[A-Za-z])+")  # the second byte of a pair may look like ASCII
_SIGNS = "°º²³µ±€–—…•“”‘’«»\xa0".encode(WESTERN)
_MOST_WORDS = 500
_FEW_BYTES = 40  # in so few, the usual pages come first whatever the library says
_EVERYDAY = {
    "gbk": (0xB0, 0xD7),
    "cp932": (0x81, 0x98),
    "cp949": (0xB0, 0xC8),
    "cp950": (0xA4, 0xC6),
}  # first bytes
_USUAL_FINALS = (0, 1, 4, 8, 16, 17, 19, 21)  # of the 28 ways in which a Korean syllable can end


def guess_code_page(content: bytes, is_known: Callable[[str], bool] = lambda word: False) -> str:
    """`is_known` tells words that the text is likely to hold. They outweigh all else."""
    words = [word for word in dict.fromkeys(_WORD.findall(content)) if not word.isascii()][:_MOST_WORDS]
    sample = b" ".join(words)
    if not _is_latin(words):
        pages = _ranked(sample, _OTHERS)
        if len(sample) < _FEW_BYTES:
            pages.sort(key=_OTHERS.index)
        pages.sort(key=lambda page: round(_misspelt(sample, page), 1))
    elif re.search(
        r"[a-z]{2}[³¹¿£¥\ufffd][a-z]|[a-z]œ[^ui\W]", sample.decode(WESTERN, "replace")
    ):  # Przep³yw
        pages = sorted(_ranked(sample, _LATIN[1:]), key=lambda page: _misspelt(sample, page))
    else:
        pages = list(_LATIN)

    def known(page: str) -> int:
        return sum(map(is_known, re.findall(r"\w+", sample.decode(page, "replace"))))

    return max(pages, key=known, default=WESTERN)


def _is_latin(words: list[bytes]) -> bool:
    lettered = [word for word in words if len(word) > 1 and not word.translate(None, _SIGNS).isascii()]
    text = b" ".join(lettered)
    if not re.search(rb"[\x80-\xff]{2}|(?:[\x81-\x83][@-~]){2}", text):  # the latter is Japanese kana
        return True
    if re.search(rb"[\x80-\xff]{4}", text):
        return False
    return len(re.findall(rb"[\x80-\xff]", text)) < 0.5 * sum(map(len, lettered))


def _misspelt(sample: bytes, page: str) -> float:
    """The share of words with a rare character, a sign amid their letters, or a capital after a small one."""

    def is_odd(word: str) -> bool:
        letters = [x for x in word.strip("°№") if not x.isascii()]
        if page in _EVERYDAY:
            return any(_is_rare(x, page) for x in letters if x not in "℃（）：、・％")
        scripts = {unicodedata.name(x, "?").split()[0] for x in word.strip("°№")}
        humps = len(word) > 3 and not re.fullmatch(
            "(U?l{2,})+|U+|Ul", "".join("lU"[x.isupper()] for x in word)
        )
        return len(scripts) > 1 or humps or any(unicodedata.category(x)[0] not in "LM" for x in letters)

    words = sample.decode(page, "replace").split()
    return sum(map(is_odd, words)) / max(len(words), 1)


def _is_rare(character: str, page: str) -> bool:
    """Each two-byte page keeps its everyday characters together."""
    code, (first, last) = character.encode(page, "replace"), _EVERYDAY[page]
    if len(code) < 2 or not first <= code[0] <= last or (page in ("gbk", "cp949") and code[1] < 0xA1):
        return True
    return page == "cp949" and (ord(character) - ord("가")) % 28 not in _USUAL_FINALS


def _ranked(sample: bytes, pages: tuple[str, ...]) -> list[str]:
    """The pages in which the sample is text at all, the likeliest first."""
    from charset_normalizer import from_bytes

    enough = (sample + b" ") * (1 + 64 // len(sample))  # it won't judge fewer bytes
    matches = from_bytes(enough, cp_isolation=list(pages), threshold=1.0, preemptive_behaviour=False)
    found = [page for match in matches for page in match.could_be_from_charset]
    return found + [
        page for page in pages if page not in found and "\ufffd" not in sample.decode(page, "replace")
    ]
