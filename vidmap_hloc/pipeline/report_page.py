"""report.html of a run."""

from pathlib import Path

from vidmap_hloc.results.report import Report
from vidmap_hloc.viewer.page import write_page
from vidmap_hloc.viewer.reconstruction import ShownRun, reconstruction_page


def write_report_page(path: Path, shown: ShownRun, report: Report, threads: int) -> None:
    facts = {
        "posed": f"{report.posed:,} of {report.frames:,}",
        "trusted": f"{report.trusted:,}",
        "keyframes": f"{report.keyframes:,}",
        "points": f"{report.points:,}",
        "loops accepted": "{accepted:,} of {found:,}".format(**report.loops),
        "error": f"{report.reprojection_error:.2f} px" if report.points else "none",
        "focal": f"{report.focal:.1f} px \u00b1{report.focal_sigma:.1%}",
        "scale": "metres" if report.metric else "scene depth 1",
    }
    if report.scale_sigma:
        facts["scale"] += f" \u00b1{report.scale_sigma:.1%}"
    if report.up_sigma:
        facts["up"] = f"\u00b1{report.up_sigma:.1f}\u00b0"
    # The name alone, because the page gets passed around.
    title = ", ".join(own["name"] for own in report.inputs) or Path(report.input).name
    page = reconstruction_page(title, shown, facts, report.warnings, report.seconds, threads)
    write_page(path, page)
