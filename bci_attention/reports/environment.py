"""Filling a page's template. Everything that goes in is escaped."""

from collections.abc import Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined

from bci_attention.reports.sentences import simulation_notice
from bci_attention.studies.wording import format_p


def fill(template: str, listeners: Sequence[str], **values: object) -> str:
    """Return a page that loads nothing, and says if its data are simulated."""
    environment = Environment(
        loader=PackageLoader("bci_attention.reports", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"p": format_p, "percent": "{:.0%}".format}
    tag = " (simulated)" if listeners else ""
    return environment.get_template(template).render(
        notice=simulation_notice(listeners), tag=tag, **values
    )
