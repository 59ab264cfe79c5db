"""Age groups, as ranges of whole years."""

import re

from csvr_stan.io.columns import simplified

OLDEST = 999  # the upper end of an open group
_EVERYONE = {"all", "allages", "total", "adults", "todos", "todas", "tous"}


def age_range(label: str) -> tuple[int, int] | None:
    """``15-24``, ``Y015_024``, ``50+`` or ``<15`` as first and last age; None if it is none."""
    if simplified(label) in _EVERYONE:
        return 15, OLDEST
    text = re.sub(r"years?|yrs|a[nñ]os|ans|\s", "", label.lower())
    if match := re.fullmatch(r"y?(\d{1,3})(?:[-–_a]|to|à)(\d{1,3})", text):
        first, last = int(match[1]), int(match[2])
        return (first, last) if first <= last else None
    if match := re.fullmatch(r"(?:>=|≥)(\d{1,3})|(\d{1,3})(?:\+|plus|andover)", text):
        return int(match[1] or match[2]), OLDEST
    if match := re.fullmatch(r"(?:<|under)(\d{1,3})", text):
        return 0, int(match[1]) - 1
    return None


def age_label(ages: tuple[int, int]) -> str:
    first, last = ages
    return f"{first}+" if last >= OLDEST else f"{first}-{last}"
