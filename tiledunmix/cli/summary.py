"""A result in a few lines of text."""

from collections.abc import Sequence
from typing import Any

from rich.cells import cell_len

from tiledunmix import storage
from tiledunmix.monitor.pace import format_duration
from tiledunmix.readers.text import counted
from tiledunmix.results.doubts import weighty
from tiledunmix.results.report.next_steps import label_command
from tiledunmix.results.report.wording import doubts_in_brief
from tiledunmix.results.writers.names import REPORT


def closing_lines(summary: dict[str, Any], output: str, seconds: float) -> list[str]:
    verdict = f"Finished in {format_duration(seconds)}"
    if count := len(summary["warnings"]):
        verdict += f", with {count} warning{'s' * (count > 1)}"
    report = storage.join(output, REPORT)
    lines = result_lines(summary)
    if command := label_command(summary, storage.redact(output)):
        lines += [
            "To name the endmembers, and merge varieties of one material, edit and run:",
            f"  {command}",
        ]
    return [*lines, f"{verdict}. Start with {storage.redact(report)}"]


def result_lines(summary: dict[str, Any]) -> list[str]:
    area, residual, pixels = summary["area"], summary["residual"], summary["pixels"]
    left_out = ", ".join(f"{count:,} {reason}" for reason, count in pixels["left_out"].items() if count)
    rows = [
        (name, f"{share:.1%}", f"{deviation:.3f}")
        for name, share, deviation in zip(summary["endmembers"], area["share"], area["mean_sd"], strict=True)
    ]
    unsettled = [stage for stage, check in summary["diagnostics"].items() if not check["converged"]]
    noun, heading = (
        ("sample", "mean fraction") if "samples" in summary["reading"] else ("pixel", "share of area")
    )
    return [
        f"{len(rows)} endmembers in {counted(pixels['valid'], noun)} and {summary['bands']:,} bands, "
        f"{summary['model']} model." + (f" {noun.title()}s left out: {left_out}." if left_out else ""),
        *table(("endmember", heading, "mean deviation"), rows),
        f"Median residual {residual['median']:.3g}, against a signal of {residual['signal']:.3g}. "
        + ("Converged" if summary["converged"] else f"NOT converged: {' and '.join(unsettled)}")
        + _standing(summary),
    ]


def _standing(summary: dict[str, Any]) -> str:
    """Ends the sentence on convergence, which by itself says nothing of the materials."""
    if doubts := weighty(summary.get("doubts", [])):
        return f"{', but' if summary['converged'] else '. Also'} IN DOUBT: {doubts_in_brief(doubts)}."
    what = "leading members are ones" if "members" in summary["settings"] else "spectra are materials"
    return f". Check that the {what} you expect." if summary["converged"] else "."


def table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """Names on the left, figures on the right. Nothing is wrapped or cut, so logs can be searched."""
    widths = [max(map(cell_len, column)) for column in zip(headings, *rows, strict=True)]
    return [
        f"  {name}{' ' * (widths[0] - cell_len(name))}"
        + "".join(figure.rjust(width + 3) for figure, width in zip(figures, widths[1:], strict=True))
        for name, *figures in (headings, *rows)
    ]
