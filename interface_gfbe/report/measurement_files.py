"""The picture and the page that ``gfbe measure -o`` saves."""

from pathlib import Path

from interface_gfbe.report.page import write_report
from interface_gfbe.report.plots import plot
from interface_gfbe.results.measurement import Measurement

VIEW_FILES = ("measurement.png", "report.html")


def write_views(folder: Path, measurement: Measurement) -> None:
    """Write the files of ``VIEW_FILES`` into a folder."""
    picture, page = VIEW_FILES
    plot(measurement, path=folder / picture)
    write_report(measurement, folder / page)
