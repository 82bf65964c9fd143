"""Reports whose tables may be wider than the terminal."""

from collections.abc import Iterator
from dataclasses import replace

from twin.report.document import Block, Report, cell

_GAP = 3


class WideReport(Report):
    """The summary continues a wide table below, under its first `labels` columns, so that no number wraps."""

    def __init__(self, title: str, subtitle: str, labels: int) -> None:
        super().__init__(title, subtitle)
        self._labels = labels

    def summary(self, width: int = 110) -> str:
        narrow = Report(self.title, self.subtitle)
        for block in self.blocks:
            narrow.blocks += self._panels(block, width) if block.brief and block.kind == "table" else [block]
        return narrow.summary(width)

    def _panels(self, block: Block, width: int) -> Iterator[Block]:
        table, labels = block.content, range(self._labels)
        widths = [_GAP + max(len(cell(value)) for value in (name, *cells)) for name, cells in table.items()]
        panels: list[list[int]] = []
        for column in range(self._labels, len(widths)):
            if not panels or sum(widths[i] for i in (*panels[-1], column)) > width + 1:
                panels.append([*labels])
            panels[-1].append(column)
        for index, columns in enumerate(panels):
            yield replace(block, text="" if index else block.text, content=table.iloc[:, columns])
