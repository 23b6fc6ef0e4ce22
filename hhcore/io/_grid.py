"""Regular records as a grid of cells: parsed by pandas, and at hand just as they are written."""

import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hhcore.io._cells import WAS_QUOTED
from hhcore.io._numbers import LARGEST_EXACT, MISSING, MISSING_WORDS
from hhcore.io._records import Splitter, unquoted

_SPARE_SEPARATOR = "\x01"
_QUOTE, _ZERO = ord('"'), ord("0")
_IS_WRAPPING = np.isin(np.arange(256), (ord(" "), _QUOTE))
_SAMPLED_ROWS = 50
_MOST_STACKED_ROWS = 500
_FRACTIONAL, _OTHER = 1, 2


def _is_digit(codes: NDArray[np.uint8]) -> NDArray[np.bool_]:
    return (codes >= _ZERO) & (codes <= _ZERO + 9)


def _joined(cells: Sequence[str], separator: str) -> str:
    return separator.join(f'"{c}"' if separator in c and '"' not in c else c for c in cells)


class Grid:
    """Knows where each cell lies, so that the few in doubt are found without parsing again."""

    def __init__(self, records: Sequence[str], splitter: Splitter, width: int) -> None:
        self.separator = separator = splitter.separator
        if splitter.is_spaced or not separator.isascii():  # the grid needs one byte between cells
            separator = "\t" if splitter.is_spaced else _SPARE_SEPARATOR
            records = [_joined(splitter.cells(record), separator) for record in records]
        self._data = "\n".join([*records, ""]).encode(errors="replace")
        self._between, self._width = separator, width
        self._bytes = codes = np.frombuffer(self._data, np.uint8)
        self._is_wrapped = b'"' in self._data or b" " in self._data
        is_end = (codes == ord(separator)) | (codes == ord("\n"))
        if b'"' in self._data:
            is_end &= ~np.logical_xor.accumulate(codes == _QUOTE)
        bounds = np.concatenate([[0], np.flatnonzero(is_end) + 1])
        self._starts, self._nexts = (b.reshape(-1, width) for b in (bounds[:-1], bounds[1:]))

    def __len__(self) -> int:
        return len(self._starts)

    def row(self, number: int) -> list[str]:
        """Return a row as text."""
        places = zip(self._starts[number].tolist(), self._nexts[number].tolist(), strict=True)
        return [unquoted(self._data[start : after - 1].decode()) for start, after in places]

    def _table(self, data: bytes, width: int, mark: str, **options: Any) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO(data),
            sep=self._between,
            names=range(width),
            decimal=mark,
            index_col=False,
            keep_default_na=False,
            na_values=list(MISSING),
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            **options,
        )

    def _stacked(self, mark: str, wanted: Sequence[int]) -> dict[int, NDArray[Any]]:
        """Parse the plainly numeric columns as one, since pandas spends long on each column."""
        kinds = np.full(256, _OTHER, np.uint8)
        kinds[list(f'0123456789+-NA" \n{self._between}'.encode())] = 0
        kinds[list(f"{mark}.eE".encode())] = _FRACTIONAL
        by_byte = np.frombuffer(self._data.translate(kinds.tobytes()), np.uint8)
        by_cell = np.bitwise_or.reduceat(by_byte, self._starts.ravel())
        found = np.bitwise_or.reduce(by_cell.reshape(-1, self._width))
        is_taken = np.isin(np.arange(self._width), wanted) & (found < _OTHER)
        if not is_taken.any():
            return {}
        lengths = self._nexts - self._starts
        stack = self._bytes[np.repeat(np.tile(is_taken, len(self)), lengths.ravel())]
        stack[np.cumsum(lengths[:, is_taken]) - 1] = ord("\n")
        try:
            table = self._table(stack.tobytes(), 1, mark, dtype=np.float64)
        except ValueError:  # some are not numbers after all
            return {}
        values, taken = table.to_numpy().reshape(len(self), -1).T, np.flatnonzero(is_taken)
        is_whole = (found[taken] == 0) & ~np.isnan(values).any(axis=1)
        is_exact = ~(np.abs(values) >= LARGEST_EXACT).any(axis=1)
        return {
            int(taken[k]): values[k].astype(np.int64) if is_whole[k] else values[k]
            for k in np.flatnonzero(is_exact).tolist()
        }

    def parsed(self, mark: str, wanted: Sequence[int]) -> dict[int, NDArray[Any]]:
        """Return some columns as pandas reads them, with NaN for all that looks missing."""
        is_wide = len(self) < min(len(wanted), _MOST_STACKED_ROWS)
        columns = self._stacked(mark, wanted) if is_wide else {}
        if not (rest := [j for j in wanted if j not in columns]):
            return columns
        table = self._table(self._data, self._width, mark, usecols=rest)
        # In a wide file, taking the columns out one by one would cost more than parsing them.
        kinds = np.array([dtype.kind for dtype in table.dtypes.tolist()])
        for alike in (kinds == kind for kind in set(kinds)):
            columns.update(
                zip(table.columns[alike].tolist(), table.loc[:, alike].to_numpy().T, strict=True)
            )
        return columns

    def has(self, pattern: str) -> bool:
        """Tell whether a pattern occurs anywhere."""
        return bool(re.search(pattern.encode(), self._data))

    def quoted(self) -> NDArray[np.bool_]:
        """Tell which cells of the first rows are in quotation marks, and not empty."""
        starts, nexts = self._starts[:_SAMPLED_ROWS], self._nexts[:_SAMPLED_ROWS]
        return (self._bytes[starts] == _QUOTE) & (nexts - starts > 3)

    def written(
        self, column: int, rows: Any = slice(None), *, tags: bool = False
    ) -> tuple[NDArray[np.intp], list[str]]:
        """Return each row's place among a column's distinct cells, and those as text.

        With ``tags``, words such as NA show that they stood in quotation marks.
        """
        starts, ends = self._starts[rows, column], self._nexts[rows, column] - 1
        cells = list(map(self._data.__getitem__, map(slice, starts.tolist(), ends.tolist())))
        places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
        texts = [unquoted(cell.decode()) for cell in places]
        for cell, place in places.items() if tags else ():
            if texts[place] in MISSING_WORDS and b'"' in cell:
                texts[place] += WAS_QUOTED
        return np.fromiter(map(places.__getitem__, cells), np.intp, len(cells)), texts

    def _with_exponents(self) -> NDArray[np.intp]:
        """Return the columns with codes such as 12E3, or with a spreadsheet's 1.2E+17."""
        codes = self._bytes
        places = np.flatnonzero((codes[1:-1] | 32) == ord("e")) + 1
        places = places[_is_digit(codes[places - 1])]
        # Other programs write a small e and a sign.
        is_odd = _is_digit(codes[places + 1]) | (codes[places] + codes[places + 1] == sum(b"E+"))
        cells = np.searchsorted(self._nexts.ravel(), places[is_odd], side="right")
        return np.unique(cells % self._nexts.shape[1])

    def _inward(self, places: NDArray[np.intp], step: int) -> NDArray[np.intp]:
        """Move from the edges of cells past spaces and quotation marks."""
        flat, moving = places.ravel(), np.arange(places.size if self._is_wrapped else 0)
        while len(moving := moving[_IS_WRAPPING[self._bytes[flat[moving]]]]):
            flat[moving] += step
        return flat.reshape(places.shape)

    def may_have_lost(self, columns: Mapping[int, NDArray[Any]]) -> set[int]:
        """Return the numeric columns in which different cells may have become one number."""
        numeric = [j for j, values in columns.items() if values.dtype.kind in "iuf"]
        found = set(self._with_exponents().tolist()).intersection(numeric)
        step = max(1_000_000 // len(self._starts), 1)
        for chosen in (np.array(numeric[k : k + step]) for k in range(0, len(numeric), step)):
            values = np.array([columns[j] for j in chosen], dtype=np.float64)
            starts = self._inward(self._starts.T[chosen], 1)
            ends = self._inward(self._nexts.T[chosen] - 2, -1)
            seconds = self._bytes.take(starts + 1, mode="clip")
            is_padded = (self._bytes[starts] == _ZERO) & _is_digit(seconds)
            has_zeros = (self._bytes[ends] == _ZERO) & (np.floor(values) < values)
            odd = np.flatnonzero((is_padded | has_zeros).any(axis=1))
            # Two such spellings of one number differ in length.
            order, spans = np.argsort(values[odd]), ends[odd] - starts[odd]
            sizes, lengths = (np.take_along_axis(a, order, 1) for a in (values[odd], spans))
            differs = (sizes[:, 1:] == sizes[:, :-1]) & (lengths[:, 1:] != lengths[:, :-1])
            found.update(chosen[odd[differs.any(axis=1)]].tolist())
            is_long = (np.abs(values) >= LARGEST_EXACT).any(axis=1)
            found.update(j for j in chosen[is_long].tolist() if columns[j].dtype.kind == "f")
        return found
