"""Writing the HTML report. It needs the extra `report`."""

from datetime import UTC, datetime
from importlib import import_module
from importlib.resources import files
from pathlib import Path

from streamfilt.engine.sidefiles import write_text
from streamfilt.errors import StreamfiltError
from streamfilt.measure.report.content import Page
from streamfilt.measure.report.machine import describe_machine


def check_report_extra() -> None:
    """This also imports the libraries, so that they do not delay the end of a run after Ctrl-C."""
    try:
        for module in ("jinja2", "matplotlib.figure"):
            import_module(module)
    except ImportError:
        raise StreamfiltError(
            "--report needs matplotlib and jinja2: run pip install matplotlib jinja2"
        ) from None


def write_page(page: Page, path: Path) -> None:
    from jinja2 import Environment, StrictUndefined

    from streamfilt.measure.report import crops, plots

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    html = environment.from_string(template).render(
        page=page,
        plots=plots.for_page(page),
        galleries=[(gallery.title, crops.for_gallery(gallery)) for gallery in page.galleries],
        machine=describe_machine(),
        date=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
    )
    write_text(path, html)
