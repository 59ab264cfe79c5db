"""Age groups, as ranges of whole years."""

import re

from csvr_stan.io.columns import folded, simplified

ADULTS = "15+"
OLDEST = 999  # the upper end of an open group
_EVERYONE = {"all", "allages", "total", "adults", "todos", "todas", "tous"}


def age_range(label: str) -> tuple[int, int] | None:
    """``15-24``, ``Y015_024``, ``50+`` or ``<15`` as first and last age; None if it is none."""
    if simplified(label) in _EVERYONE:
        return 15, OLDEST
    text = re.sub(r"years?(?: old| of age)?|yrs|anos?|ans|age[ds]?|\bde\b|\s", "", folded(label))
    if match := re.fullmatch(r"y?(\d{1,3})(?:[-–_a]|to)(\d{1,3})", text):
        first, last = int(match[1]), int(match[2])
        return (first, last) if first <= last else None
    if match := re.fullmatch(
        r"(?:>=|≥)(\d{1,3})|(\d{1,3})(?:\+|plus|(?:and|or)(?:over|older|above|more)|[eo]u?mais|[yo]mas|etplus)",
        text,
    ):
        return int(match[1] or match[2]), OLDEST
    if match := re.fullmatch(r">(\d{1,3})", text):  # people write >49 and >50 alike for 50+
        return int(match[1]) + (int(match[1]) % 5 == 4), OLDEST
    if match := re.fullmatch(r"(?:<|under|menor|moins)(\d{1,3})", text):
        return 0, max(int(match[1]) - 1, 0)
    return (int(text), int(text)) if re.fullmatch(r"\d\d?", text, re.ASCII) else None


def age_label(ages: tuple[int, int]) -> str:
    first, last = ages
    return f"{first}+" if last >= OLDEST else f"{first}-{last}"
