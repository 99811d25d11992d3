"""What a benchmark shows: tables, targets and figures, as Markdown or in the terminal."""

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import rich.box
import rich.console
import rich.table
from rich.text import Text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True)
class Table:
    """Cells of plain text. The first column labels the rows."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    long: bool = False
    """Whether to leave it out of the terminal, as for a table with a row per problem."""

    def transposed(self, corner: str) -> "Table":
        header, *rows = zip(self.header, *self.rows, strict=True)
        return dataclasses.replace(self, header=[corner, *header[1:]], rows=rows)

    def to_markdown(self) -> str:
        lines = [f"**{_escape(self.title)}**", "", _markdown_row(self.header)]
        lines.append("|---" + "|--:" * (len(self.header) - 1) + "|")
        lines += map(_markdown_row, self.rows)
        return "\n".join([*lines, "", _escape(self.note)] if self.note else lines)

    def __rich__(self) -> rich.console.Group:
        table = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1))
        for index, name in enumerate(self.header):
            table.add_column(Text(name), justify="right" if index else "left", overflow="fold")
        for row in self.rows:
            table.add_row(*map(Text, row))
        note = [Text(self.note, style="dim")] if self.note else []
        return rich.console.Group(Text(self.title, style="bold"), table, *note, "")


@dataclasses.dataclass(frozen=True)
class Target:
    """A goal, the figure reached, and whether that meets it."""

    goal: str
    reached: str
    met: bool

    @property
    def verdict(self) -> str:
        return "met" if self.met else "missed"

    def __rich__(self) -> Text:
        verdict = (f"{self.verdict:7}", "bold green" if self.met else "bold red")
        return Text.assemble(verdict, f"{self.goal}: {self.reached}")


@dataclasses.dataclass(frozen=True)
class Report:
    tables: Sequence[Table]
    targets: Sequence[Target] = ()
    figures: Mapping[str, "Figure"] = dataclasses.field(default_factory=dict)
    """Each is saved as NAME.png."""
    findings: Sequence[str] = ()
    """Sentences drawn from the data, such as whether a difference is real."""

    def to_markdown(self) -> str:
        parts = [table.to_markdown() for table in self.tables]
        parts += map(_escape, self.findings)
        if self.targets:
            rows = [(target.goal, target.reached, target.verdict) for target in self.targets]
            parts.append(Table("Targets", ("Target", "Reached", "Verdict"), rows).to_markdown())
        parts += (f"![{name}]({name}.png)" for name in self.figures)
        return "\n\n".join(parts)

    def __rich__(self) -> rich.console.Group:
        tables = (table for table in self.tables if not table.long)
        findings = (Text(f"{finding}\n") for finding in self.findings)
        return rich.console.Group(*tables, *findings, *self.targets)


def figure(value: float) -> str:
    """A cell with three significant digits, or all that come before the point. NaN is a dash."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _markdown_row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(map(_escape, cells))} |"


def _escape(text: str) -> str:
    """Keep text from being read as markup. An underscore inside a word is already plain."""
    markup = r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(markup, r"\\\g<0>", " ".join(text.split()))
