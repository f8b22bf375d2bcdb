"""Which Windows code page some bytes are in, when they aren't UTF-8.

Nothing in such a file says so, and it may hold only a header's worth of words, so the answer is a guess that
the user must be told. Only the words with a byte beyond ASCII are evidence. In Latin script those bytes are
accents among plain letters, and the page is the Western one unless something speaks against it. In other
scripts they make up whole words, and charset-normalizer ranks the pages by how much like language each reads.
"""

import re
from collections.abc import Callable

WESTERN = "cp1252"
_LATIN = (WESTERN, "cp1250", "cp1254")
_OTHERS = ("cp1251", "gbk", "cp932", "cp949", "cp950", "cp1253", "cp1255", "cp1256", "cp874")
_WORD = re.compile(rb"(?:[\x80-\xff][@-~]?|[A-Za-z])+")  # the second byte of a pair may look like ASCII
_SIGNS = "°º²³µ±€–—…•“”‘’«»\xa0".encode(WESTERN)
_MOST_WORDS = 500


def guess_code_page(content: bytes, is_known: Callable[[str], bool] = lambda word: False) -> str:
    """`is_known` tells words that the text is likely to hold. They outweigh all else."""
    words = [word for word in dict.fromkeys(_WORD.findall(content)) if not word.isascii()][:_MOST_WORDS]
    sample = b" ".join(words)
    if not _is_latin(words):
        pages = _ranked(sample, _OTHERS)
    elif re.search(r"[a-z]{2}[³¹¿£¥œ\ufffd][a-z]", sample.decode(WESTERN, "replace")):  # Przep³yw
        pages = _ranked(sample, _LATIN[1:])
    else:
        pages = list(_LATIN)

    def known(page: str) -> int:
        return sum(map(is_known, re.findall(r"\w+", sample.decode(page, "replace"))))

    return max(pages, key=known, default=WESTERN)


def _is_latin(words: list[bytes]) -> bool:
    lettered = [word for word in words if not word.translate(None, _SIGNS).isascii()]
    text = b" ".join(lettered)
    if not re.search(rb"[\x80-\xff]{2}|(?:[\x81-\x83][@-~]){2}", text):  # the latter is Japanese kana
        return True
    if re.search(rb"[\x80-\xff]{4}", text):
        return False
    return len(re.findall(rb"[\x80-\xff]", text)) < 0.5 * sum(map(len, lettered))


def _ranked(sample: bytes, pages: tuple[str, ...]) -> list[str]:
    """The pages in which the sample is text at all, the likeliest first."""
    from charset_normalizer import from_bytes

    enough = (sample + b" ") * (1 + 64 // len(sample))  # it won't judge fewer bytes
    matches = from_bytes(enough, cp_isolation=list(pages), threshold=1.0, preemptive_behaviour=False)
    found = [page for match in matches for page in match.could_be_from_charset]
    return found + [
        page for page in pages if page not in found and "\ufffd" not in sample.decode(page, "replace")
    ]
