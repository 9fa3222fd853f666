"""Which field, column, band or class answers to which endmember."""

import difflib
import re
from collections.abc import Sequence

from tiledunmix.errors import InputError
from tiledunmix.readers.library.labels import plain
from tiledunmix.readers.text import listed

_PERCENT_WORDS = ("%", "percentage", "percent", "perc", "pct")
# Any word would not do: `grass_height` and `grass_sd` are no fractions.
_WORDS = (
    *_PERCENT_WORDS,
    *("fractional", "fractions", "fraction", "frac", "coverage", "cover", "cov", "fcover", "fc"),
    *("share", "proportion", "prop", "abundance", "content", "mass", "weight", "wt", "volume", "vol"),
    *("true", "truth", "reference", "ref", "observed", "obs", "measured", "in"),
)
_ANY_WORDS = f"(?:{'|'.join(_WORDS)})*"
_SHAPEFILE_FIELD = 10  # characters


def key_of(text: str) -> str:
    """A name without its case, spacing and punctuation."""
    return re.sub(r"[^\w%+]|_", "", plain(text)) or text


def find_endmembers(name: str, titles: Sequence[str], endmembers: Sequence[str]) -> dict[int, int]:
    """For each endmember that has one, the position of its title."""
    found: dict[int, int] = {}
    for position, title in enumerate(titles):
        if (endmember := endmember_of(name, title, endmembers)) is None:
            continue
        if endmember in found:
            raise InputError(
                f"In {name}, both {titles[found[endmember]]!r} and {title!r} answer to the endmember "
                f"{endmembers[endmember]!r}. Rename or remove one of them."
            )
        found[endmember] = position
    return dict(sorted(found.items()))


def endmember_of(name: str, title: str, endmembers: Sequence[str]) -> int | None:
    key, keys = key_of(title), list(map(key_of, endmembers))
    # From the closest match to the loosest, so that `tree cover` does not also answer to `tree`.
    for answers in (
        [title in (endmember, f"'{endmember}") for endmember in endmembers],
        [key == own for own in keys],
        [bool(re.fullmatch(_ANY_WORDS + re.escape(own) + _ANY_WORDS, key)) for own in keys],
        [len(title) == _SHAPEFILE_FIELD and _is_cut_from(key, own) for own in keys] if _cuts(name) else [],
    ):
        if sum(answers) > 1:
            rivals = [repr(endmember) for endmember, fits in zip(endmembers, answers, strict=True) if fits]
            raise InputError(
                f"{title!r} in {name} could mean any of the endmembers {listed(rivals)}. Give it the exact "
                "name of one; a GeoPackage holds longer names than a shapefile."
            )
        if any(answers):
            return answers.index(True)
    return None


def says_percent(title: str, endmember: str) -> bool:
    rest = key_of(title).replace(key_of(endmember), "", 1)
    return any(word in rest for word in _PERCENT_WORDS)


def nothing_matches(name: str, kind: str, titles: Sequence[str], endmembers: Sequence[str]) -> InputError:
    has = f"It has {listed(list(map(repr, titles)), 12)}" if any(titles) else "It has no names"
    return InputError(
        f"No {kind} of {name} is named after an endmember. {has}, and the endmembers are "
        f"{listed(list(map(repr, endmembers)), 16)}. Name each {kind} of true fractions after its endmember, "
        "or rename the endmembers with `tiledunmix label`."
    )


def near_misses(
    name: str, titles: Sequence[str], found: dict[int, int], endmembers: Sequence[str]
) -> list[str]:
    """Warnings of titles that were probably meant for an endmember that got none."""
    spare = [title for position, title in enumerate(titles) if position not in found.values()]
    return [
        f"{title!r} in {name} is not read. If it holds the fractions of {endmember!r}, give it that name."
        for index, endmember in enumerate(endmembers)
        if index not in found
        for title in spare
        if key_of(endmember) in key_of(title)
        and len(endmember) > 2
        or difflib.get_close_matches(key_of(endmember), [key_of(title)[: len(endmember)]], cutoff=0.75)
    ]


def _cuts(name: str) -> bool:
    return name.lower().endswith((".shp", ".zip"))


def _is_cut_from(key: str, own: str) -> bool:
    return any((own + word).startswith(key) for word in _WORDS)
