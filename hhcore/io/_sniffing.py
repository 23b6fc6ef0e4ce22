"""Finds the separator of delimited text from its first rows."""

from hhcore.io._layout import HEAD_ROWS, Head
from hhcore.io._numbers import MISSING, is_number
from hhcore.io._records import Splitter, unquoted

# In order of preference, since the later ones also occur inside numbers and names.
_SEPARATORS = ("\t", ";", "|", ",", " ")
# A few long lines show as much as many short ones, and cost as much.
_LONG_LINE, _ENOUGH_LONG_LINES = 1000, 10


def read_head(text: str, separator: str, skipped: int = 0) -> Head:
    """Split the first rows, and as many again as are to be skipped."""
    rows: dict[int, list[str]] = {}
    splitter, start, number, long = Splitter(separator), 0, 1, 0
    while start < len(text) and len(rows) < HEAD_ROWS + skipped:
        end = text.find("\n", start)
        record = splitter.record_at(text, start, text[start : len(text) if end < 0 else end])
        cells = list(map(unquoted if '"' in record else str.strip, splitter.cells(record)))
        if any(cells):
            rows[number] = cells
        start, number = start + len(record) + 1, number + record.count("\n") + 1
        long += len(record) > _LONG_LINE and number > skipped
        if long >= max(_ENOUGH_LONG_LINES, 0.75 * (len(rows) - skipped)):
            break
    return Head(rows)


def choose_separator(text: str) -> tuple[str, Head]:
    """Take the one that gives named columns, the most of them numbers; return its rows too."""
    heads = {own: read_head(text, own) for own in _SEPARATORS if own in text}

    def merit(separator: str) -> tuple[bool, bool, float]:
        head = heads.get(separator, Head({}))
        if not head.rows or max(head.width, len(head.rows[head.header])) < 2:
            return False, False, 0
        names = head.rows[head.header]
        fits = head.is_named and len(names) >= max(head.width - 1, 2)
        if separator == " ":
            fits = fits and len(names) <= head.width and len(head.numeric) > 1
        is_headed = separator != " " and bool(head.headings) and "\t" not in "".join(names)
        return fits, fits and is_headed, fits * head.n_numeric

    merits = {separator: merit(separator) for separator in _SEPARATORS}
    best = max(merits, key=lambda separator: merits[separator])
    if merits[best][0]:
        return best, heads[best]
    rows = [*read_head(text, "\t").rows.values()][1:]
    is_one_column = all(is_number(row[0]) or row[0] in MISSING for row in rows)
    best = "\t" if is_one_column else max(",\t;", key=text[:10_000].count)
    return best, read_head(text, best)
