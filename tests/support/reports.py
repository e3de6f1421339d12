"""Reading back what `polarig report` makes."""

import csv
import json
from base64 import b64decode
from html.parser import HTMLParser

from matplotlib.figure import Figure

from support.scenes import ROOT

SAMPLES = ROOT / "tests" / "formats" / "v1"


class Page(HTMLParser):
    """A page's `tags` with their attributes, its `text`, and the SVG source of its `figures`."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text("utf-8"))
        images = [attributes["src"] for tag, attributes in self.tags if tag == "img"]
        self.figures = [b64decode(source.partition(",")[2]).decode() for source in images]

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def csv_rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def table_of(report, name):
    """The columns of one of a report's tables, by key."""
    (table,) = (table for table in report.tables if table.name == name)
    return {column.key: column.values for column in table.columns}


def drawn(report):
    """Each figure by name, drawn but not rendered, which takes ten times as long."""
    figures = {plot.name: Figure(layout="constrained") for plot in report.plots}
    for plot in report.plots:
        plot.draw(figures[plot.name])
    return figures


def edit_json(path, change):
    document = json.loads(path.read_text("utf-8"))
    change(document)
    path.write_text(json.dumps(document))
    return path
