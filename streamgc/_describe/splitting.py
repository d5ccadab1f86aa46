"""Splits texts into words.

Chinese characters have no spaces, so the texts themselves tell: a word is a run that recurs among
varied neighbours on both sides. A fragment is nearly always beside the same character.
"""

import functools
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence

_HAN = "\u3005\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff"
_HIRAGANA, _KATAKANA = "\u3041-\u309f", "\u30a1-\u30fa\u30fc-\u30ff"
# Particles and pronouns part Chinese words as spaces would. In Japanese, hiragana does.
_PARTICLES = re.compile("[的了是在我你他她它们們吗嗎呢吧啊和与與也都很就这這那把被]")
_LONGEST = 8
# A letter belongs to a run if it is beside this share of the run's occurrences.
_BOUND = 0.8
# Enough to learn the words of a few thousand short texts, in a fraction of a second.
_MOST_LETTERS = 60_000


def words_of(texts: Sequence[str]) -> list[list[str]]:
    """Return the words of each text, in lower case.

    >>> words_of(["Lost my card's PIN", "मेरा कार्ड खो गया", "カードを紛失"])
    [['lost', 'my', "card's", 'pin'], ['मेरा', 'कार्ड', 'खो', 'गया'], ['カード', '紛失']]
    """
    spaced, unspaced = _patterns()
    found = [spaced.findall(text.lower()) for text in texts]
    runs = [[] if text.isascii() else unspaced.findall(_PARTICLES.sub(" ", text)) for text in texts]
    if any(runs):
        known = _vocabulary([run for own in runs for run in own])
        split = functools.cache(functools.partial(_split, known=known))
        for words, own in zip(found, runs, strict=True):
            words += [word for run in own for word in split(run)]
    return found


def length_in_words(text: str) -> int:
    """Return about how many words a text has.

    >>> length_in_words("Home and garden"), length_in_words("我的信用卡丢了")
    (3, 5)
    """
    return len(text.split()) + 2 * len(re.findall(f"[{_HAN}{_HIRAGANA}]", text)) // 3


@functools.cache
def _patterns() -> tuple[re.Pattern[str], re.Pattern[str]]:
    """To `re`, a vowel sign is no part of a word."""
    marks = "".join(c for c in map(chr, range(0x300, 0x2000)) if unicodedata.category(c)[0] == "M")
    others = _HAN + _HIRAGANA + _KATAKANA
    letter, inner = rf"[^\W\d_{others}]", rf"(?:[^\W{others}]|[{marks}\u200c\u200d])"
    spaced = rf"{letter}{inner}*(?:['’]{inner}+)*[#+]*|[{_KATAKANA}]{{2,}}"
    return re.compile(spaced), re.compile(f"[{_HAN}]{{2,}}")


def _vocabulary(runs: list[str]) -> set[str]:
    """Grow each pair of letters until it is free at both ends."""
    step = sum(map(len, runs)) // _MOST_LETTERS + 1
    text = f" {' '.join(runs[::step])} "
    known: set[str] = set()
    starts: Sequence[int] = range(1, len(text))
    for n in range(2, _LONGEST + 1):
        places = defaultdict(list)
        for i in starts:
            if " " not in (piece := text[i : i + n]):
                places[piece].append(i)
        starts = []
        for piece, own in places.items():
            if len(own) == 1:
                if n <= _LONGEST // 2 and text[own[0] - 1] == text[own[0] + n] == " ":
                    known.add(piece)
                elif text[own[0] - 1] == " ":
                    starts += own
            elif _varied([text[i - 1] for i in own]) and _varied([text[i + n] for i in own]):
                known.add(piece)
            else:
                starts += own
    return known


def _varied(neighbours: list[str]) -> bool:
    letter, count = Counter(neighbours).most_common(1)[0]
    return count < _BOUND * len(neighbours) or letter == " "


def _split(run: str, known: set[str]) -> list[str]:
    """Return the known words that cover most of a run; of several such ways, the finest."""
    best: list[tuple[int, list[str]]] = [(0, [])]
    for end in range(1, len(run) + 1):
        ways = [best[-1]]
        for start in range(max(end - _LONGEST, 0), end - 1):
            if (word := run[start:end]) in known:
                covered, words = best[start]
                ways.append((covered + len(word), [*words, word]))
        best.append(max(ways, key=lambda way: (way[0], len(way[1]))))
    return best[-1][1]
