"""Reading back the page and the trace."""

import json
from collections import Counter, defaultdict
from html.parser import HTMLParser


class ParsedPage(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = Counter(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags[tag] += 1
        self.links += [value for name, value in attributes if name in ("src", "href", "xlink:href")]

    def handle_data(self, data):
        self.texts.append(data.strip())


def read_tracks(path):
    """Each track's events by its name, after checking that they nest as viewers require."""
    events = json.loads(path.read_text())["traceEvents"]
    names = {e["tid"]: e["args"]["name"] for e in events if e["name"] == "thread_name"}
    tracks = defaultdict(list)
    for event in events:
        if event["ph"] != "M":
            tracks[names[event["tid"]]].append(event)
    for track in tracks.values():
        open_until = []
        for start, length in sorted((e["ts"], -e["dur"]) for e in track if e["ph"] == "X"):
            open_until = [end for end in open_until if end > start]
            assert start >= 0 >= length
            assert all(start - length <= end for end in open_until)
            open_until.append(start - length)
    return tracks
