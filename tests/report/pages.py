"""Reads a report the way a browser would, without running its scripts."""

import base64
import json
from html.parser import HTMLParser

import numpy as np


class Reading(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.words, self.headings, self.plots, self._open = [], [], [], {}, (None, {})
        self.feed(html)
        self.text = " ".join(self.words)

    def handle_starttag(self, tag, attrs):
        self._open = (tag, dict(attrs))
        self.tags.append(self._open)

    def handle_endtag(self, tag):
        self._open = (None, {})

    def handle_data(self, data):
        tag, attributes = self._open
        if attributes.get("type") == "application/json":
            self.plots[self.headings[-1]] = json.loads(data, object_hook=_array)
        elif tag not in ("script", "style") and data.strip():
            self.words.append(data.strip())
            if tag == "h2":
                self.headings.append(data)

    def trace(self, title, name, axis="y"):
        """The first trace of this name, as x and y."""
        found = next(t for t in self.plots[title]["data"] if t.get("name") == name and t.get("yaxis", "y") == axis)
        return np.asarray(found["x"], float), np.asarray(found["y"], float)


def _array(table):
    return np.frombuffer(base64.b64decode(table["bdata"]), table["dtype"]) if "bdata" in table else table
