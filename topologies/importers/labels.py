"""Speeds as the Topology Zoo's labels give them: "OC-192c", "2x10GE", "STM-16x3", "3x1 Gbps + 2x STM-1"."""

import re

from ..units import parse_rate

CARRIERS = {"t1": 1.544e6, "ds1": 1.544e6, "e1": 2.048e6, "e3": 34.368e6, "t3": 44.736e6, "ds3": 44.736e6}
OC_1, STM_1 = 51.84e6, 155.52e6
_BEFORE = re.compile(r"(?<![\w.-])(\d+)\s*[x×*]\s*(?=\w)")
_AFTER = re.compile(r"(?<=[\w)])\s*\(?[x×*]\s*(\d+)\)?\s*$")


def speed_in(label: str) -> float | None:
    """In bit/s. Of a range, the lower."""
    total = 0.0
    for term in re.split(r"\+|&|\band\b", label[:200].lower()):
        times = _AFTER.search(term) or _BEFORE.search(term)
        rest = f"{term[: times.start()]} {term[times.end() :]}" if times else term
        total += (int(times[1]) if times else 1) * _one_speed(rest)
    return total or None


def _one_speed(text: str) -> float:
    if match := re.search(r"\b(oc|sts|stm)[- ]?(\d+)", text):
        return int(match[2]) * (STM_1 if match[1] == "stm" else OC_1)
    amount = r"(\d+(?:[.,]\d{1,2}(?!\d)|\.\d+|(?:,\d{3})+)?)(?:\s*-\s*[\d.]+)?\s*"
    if match := re.search(amount + r"(?:([kmgt])(?:b(?!y)|e\b|ig|eg|\b)|b(?:its?|ps|/s)\b)", text):
        number = float(re.sub(r",(?=\d{3})", "", match[1]).replace(",", "."))
        return parse_rate(f"{number}{match[2] or ''}bit") if number else 0
    if match := re.search(r"\b(ds|[te])-?([13])\b", text):
        return CARRIERS[match[1] + match[2]]
    if re.search(r"\b(gige?|ge|gbe|gigabit)\b", text):
        return 1e9
    return 1e8 if re.search(r"\bfast ?ethernet\b", text) else 0
