"""Click histograms, as people save them: counts or probabilities, patterns, or one acquisition a row."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twin.data.table import Table, read_column
from twin.errors import InputError

__all__ = ["Clicks", "read_clicks", "read_column"]

Floats = NDArray[np.float64]

MAX_CHANNELS = 256
_PATTERN_CHANNELS = 20
_COUNTS = (r"counts?$|runs$|events$|occurr", r"count|runs|events", r"freq|prob|clicks")
_OTHERS = r"fit|model|theor|err|sigma"
_LABELS = re.compile(r"(time|t\b|t_|date|acq|run\b|rep|sample|id$|no\b|index|total|sum$|duration)")


class Clicks(NamedTuple):
    rows: Floats
    """Histograms of 0..M clicks, one acquisition a row."""
    layout: str
    warnings: list[str]


def read_clicks(table: Table, channels: int | None = None, source: object = None) -> Clicks:
    """Interpret a table. `channels` is the detector's number of channels, where the user has stated it."""
    if channels is not None and not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"must be from 1 to {MAX_CHANNELS}, not {channels}", place="channels")
    if table.values.min() < 0:
        row, column = np.argwhere(table.values < 0)[0]
        raise InputError(
            f"{table.values[row, column]:g} is negative; counts cannot be", source, table.place(row)
        )
    try:
        notes: list[str] = []
        rows, patterns = _arrange(table, channels, notes)
        if not rows.any():
            raise InputError("the histogram is empty: every count is zero")
        if patterns or _holds_patterns(rows, channels, notes, strict=source is not None):
            return Clicks(_fold(rows, channels, notes), "patterns", notes)
        return Clicks(_fit(rows, channels, notes), "acquisitions" if len(rows) > 1 else "clicks", notes)
    except InputError as error:
        raise InputError(error.cause, source, error.place) from None


def _arrange(table: Table, channels: int | None, notes: list[str]) -> tuple[Floats, bool]:
    """The histograms as rows, and whether they are known to be of patterns."""
    values, names = table.values, table.names or [""] * table.values.shape[1]
    patterns = "pattern" in names[0]
    if values.shape[1] == 1:
        if table.lines and len(values) > 2 and (values[:, 0] == np.arange(len(values))).all():
            raise InputError("holds the numbers of clicks, 0, 1, 2, ..., but no counts")
        return values.T, patterns
    if len(values) > 1 and values.shape[1] > 2 and (values[0] == np.arange(values.shape[1])).all():
        return values[1:], False
    if len(values) > 1 and (found := _indexed(table, names, notes)) is not None:
        return found[0], patterns or found[1]
    kept = [not (_LABELS.match(name) and not re.search(r"\d", name)) for name in names]
    if len(values) > 2 and _is_counter(values[:, 0]):
        kept[0] = False
    values = values[:, kept]
    if len(values) > 1 and values.shape[1] <= 2 and channels != 1:
        raise InputError(
            "its columns are not a number of clicks and its count. For time tags, name the columns (time_ps, "
            "channel) or give --time-unit; for acquisitions of one channel, give --channels 1"
        )
    if len(values) > 2 and _alike(values.sum(axis=0)) and not _alike(values.sum(axis=1), 2):
        notes.append("each column is taken as one acquisition, since the columns have equal sums")
        return values.T, False
    return values, False


def _alike(sums: Floats, ratio: float = 1.1) -> bool:
    return bool(len(sums) and sums.max() <= ratio * sums.min())


def _is_counter(column: Floats) -> bool:
    steps = np.diff(column)
    return bool(steps[0] > 0 and (steps == steps[0]).all())


def _indexed(table: Table, names: list[str], notes: list[str]) -> tuple[Floats, bool] | None:
    """The histograms of a table whose first column is the number of clicks, or a pattern; else None."""
    values, counting = table.values, np.arange(len(table.values))
    if values.shape[1] > 2 and (counting == values[:, :2].T).all():  # pandas' own index before the user's
        values, names = values[:, 1:], names[1:]
    elif values.shape[1] == 2 and not _is_counter(values[:, 0]) and (values[:, 1] == counting).all():
        values, names = values[:, ::-1], names[::-1]
    index, name = values[:, 0], names[0]
    if (index != np.rint(index)).any() or len(np.unique(index)) < len(index):
        return None
    binary = len(index) > 2 and index.max() >= 10 and all(set(f"{i:.0f}") <= {"0", "1"} for i in index)
    if binary:
        index = np.array([int(f"{i:.0f}", 2) for i in index], float)
    patterns = binary or "pattern" in name
    if not patterns:
        if index.max() > max(len(index), MAX_CHANNELS) or (_LABELS.match(name) and name != "index"):
            return None
        if not name and (index.min() > 1 or (values.shape[1] > 2 and not _is_counter(index))):
            return None
    counts = _count_columns(values[:, 1:], names[1:])
    if counts is None:
        return None
    if name in ("channel", "detector"):
        raise InputError("lists counts by channel; needed is how many runs had 0, 1, 2, ... clicks")
    if index.min() == 1:
        raise InputError("its index does not start at 0; the number of runs with no click is needed too")
    if index.max() >= 1 << _PATTERN_CHANNELS:
        raise InputError(f"a histogram of patterns is limited to {_PATTERN_CHANNELS} channels")
    rows = np.zeros((counts.shape[1], int(index.max()) + 1))
    rows[:, index.astype(int)] = counts.T
    if rows.shape[1] > len(index) and not patterns:
        notes.append("numbers of clicks that the table skips are taken as never seen")
    return rows, patterns


def _count_columns(columns: Floats, names: list[str]) -> Floats | None:
    """Those of the columns beside an index that are histograms; None if the index numbers acquisitions."""
    named = [i for pattern in _COUNTS for i, name in enumerate(names) if re.search(pattern, name)]
    if named and not re.search(r"\d", names[named[0]]):
        return columns[:, named[:1]]
    sums = columns.sum(axis=0)
    if len(sums) == 1 or (_alike(sums, 2) and not any(re.search(_OTHERS, name) for name in names)):
        return columns
    shapes = columns / sums.clip(1e-300)
    if np.allclose(shapes, shapes[:, :1], atol=1e-4):  # Counts beside their probabilities.
        return columns[:, [sums.argmax()]]
    if len(sums) > 2 and _alike(columns.sum(axis=1), 2):
        return None
    raise InputError('has several columns beside its index; keep one, or name it "counts"')


def _holds_patterns(rows: Floats, channels: int | None, notes: list[str], strict: bool) -> bool:
    """Whether 2^k bins are the patterns of k channels, and not the clicks of 2^k - 1."""
    bins = rows.shape[1]
    if bins < 4 or bins & (bins - 1) or channels == bins - 1:
        return False
    if bins > MAX_CHANNELS + 1:
        return True
    total, width = rows.sum(axis=0), bins.bit_length() - 1
    if channels is not None:
        if channels == width == 2 and not total[3]:
            notes.append("4 bins with the last empty are taken as 0, 1 and 2 clicks, and not as patterns")
        return channels <= width and bool(total[channels + 1 :].any())
    # Clicks rise and fall once. Patterns jump at every power of two, where one channel replaces many.
    steps = np.diff(np.sqrt(total * (1 if total.sum() > 1.5 else 1e8)))
    turns = np.count_nonzero(np.diff(np.sign(steps[np.abs(steps) > 3])))
    advice = f"give --channels {width} for patterns, or --channels {bins - 1} for clicks"
    jagged = bins > 4 and turns >= bins // 4
    if jagged and strict:
        raise InputError(f"its {bins} bins look like the click patterns of {width} channels; {advice}")
    if jagged or (strict and bins == 4 and 0.4 * total[1] < total[2] < 2.5 * total[1]):
        notes.append(f"{bins} bins are taken as numbers of clicks, but may be patterns; {advice}")
    return False


def _fold(rows: Floats, channels: int | None, notes: list[str]) -> Floats:
    width = max((rows.shape[1] - 1).bit_length(), 1)
    if width > _PATTERN_CHANNELS:
        raise InputError(f"a histogram of patterns is limited to {_PATTERN_CHANNELS} channels")
    patterns = np.flatnonzero(rows.any(axis=0))
    used = int(np.bitwise_or.reduce(patterns)).bit_count()
    if channels is not None and used > channels:
        raise InputError(f"{used} channels click in its patterns, more than the {channels} stated")
    if channels is None and 0 < used < width:
        notes.append(
            f"only {used} of the {width} channels in the patterns ever click, so the detector is taken to "
            f"have {used}; --channels states the number"
        )
    bins, clicks = (channels or used or width) + 1, np.bitwise_count(patterns)
    return np.array([np.bincount(clicks, row[patterns], bins) for row in rows])


def _fit(rows: Floats, channels: int | None, notes: list[str]) -> Floats:
    """Cut or pad the histograms to the detector's channels."""
    bins, total = rows.shape[1], rows.sum(axis=0)
    most = int(np.flatnonzero(total)[-1])
    if channels is None:
        if not 2 <= bins <= MAX_CHANNELS + 1:
            raise InputError(
                f"has a length of {bins:,}; a histogram has 2 to {MAX_CHANNELS + 1} bins, for 0 to M clicks, "
                "or 2^M patterns. For time tags, name the columns (time_ps, channel) or give --time-unit"
            )
        if bins >= 16 and most < bins - 1:
            notes.append(
                f"the {bins} bins are taken as a detector of {bins - 1} channels, but those above {most} "
                "clicks are empty; if they are padding, the result is wrong. State the number with --channels"
            )
        return rows
    if most > channels:
        raise InputError(f"has runs with {most} clicks, which {channels} channels cannot give")
    if bins <= channels and total[-1] > max(0.01 * total.sum(), 20 * (total.sum() > 1.5)):
        notes.append(f"the histogram stops at {bins - 1} clicks, short of the {channels} channels stated")
    return np.pad(rows[:, : channels + 1], ((0, 0), (0, max(channels + 1 - bins, 0))))
