"""FFmpeg's syntax for a graph of filters, which PyAV cannot parse, and linking such a graph."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import av
import av.filter
from av.filter.context import FilterContext

from streamfilt.media.graph import Node

Pad = tuple[FilterContext, int]

_TOKEN = re.compile(r"\\.|'[^']*'|\[[^\[\]]*\]|.", re.DOTALL)
_LABELS = r"((?:\s*\[[^\[\]]*\])*)"
_STEP = re.compile(
    rf"{_LABELS}\s*(?:ffmpeg:)?\s*([^\s=:@\[]*)(?:@\w*)?\s*[=:]?\s*(.*?){_LABELS}\s*", re.DOTALL
)
_ESCAPE = re.compile(r"\\(.)|'([^']*)'", re.DOTALL)


@dataclass(frozen=True)
class Step:
    """One filter of a graph."""

    text: str
    name: str
    options: str
    """As they were typed."""
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    """The labels of its first pads."""
    ends_chain: bool

    @property
    def node(self) -> Node:
        """FFmpeg takes one level of quotes off a graph, and another off a filter's options.

        Earlier releases took only the second off, so what needs that reading still gets it.
        """
        options = _ESCAPE.sub(lambda match: match[1] or match[2], self.options)
        if options != self.options:
            try:
                av.filter.Graph().add(self.name, options)
            except (av.FFmpegError, ValueError):
                options = self.options
        return self.name, options or None


def steps_of(text: str) -> list[Step]:
    """Unlike in FFmpeg, a comma within brackets needs no escape."""
    steps, part, depth = [], "", 0
    for token in (*_TOKEN.findall(text.strip().rstrip(",;")), ""):
        depth = max(depth + (token == "(") - (token == ")"), 0)
        if token and (depth or token not in ",;"):
            part += token
            continue
        match = _STEP.fullmatch(part)
        assert match
        inputs, outputs = (tuple(re.findall(r"\[(.*?)\]", match[k])) for k in (1, 4))
        steps.append(Step(part.strip(), match[2], match[3], inputs, outputs, token != ","))
        part = ""
    return steps


def link(
    graph: av.filter.Graph,
    start: Sequence[Node],
    steps: Sequence[Step],
    end: Sequence[Node],
    nodes_for: Callable[[int], tuple[Sequence[Node], Node, Sequence[Node]]],
    is_partial: bool = False,
) -> None:
    """Raises ValueError unless the steps leave one input and one output open.

    For each step's number, `nodes_for` gives what goes before each of its inputs, the filter, and
    what goes after each of its outputs. A partial graph may leave more outputs open.
    """

    def extended(pad: Pad, nodes: Sequence[Node]) -> Pad:
        for node in nodes:
            pad[0].link_to(added := graph.add(*node), pad[1], 0)
            pad = added, 0
        return pad

    entry = extended((graph.add(*start[0]), 0), start[1:])
    wanted: list[tuple[str | None, Pad, Sequence[Node]]] = []
    given: dict[object, Pad] = {}
    carried: list[Pad] = []

    def feed(source: Pad, target: Pad, before: Sequence[Node]) -> None:
        last, pad = extended(source, before)
        last.link_to(target[0], pad, target[1])

    for number, step in enumerate(steps):
        before, node, after = nodes_for(number)
        own = graph.add(*node)
        for pad in range(len(own.inputs)):
            if pad >= len(step.inputs) and carried:
                feed(carried.pop(0), (own, pad), before)
            else:
                wanted.append((step.inputs[pad] if step.inputs[pad:] else None, (own, pad), before))
        given |= {pad: pad for pad in carried}
        outputs = [extended((own, pad), after) for pad in range(len(own.outputs))]
        given |= dict(zip(step.outputs, outputs, strict=False))
        carried = outputs[len(step.outputs) :]
        if step.ends_chain or number == len(steps) - 1:
            given, carried = given | {pad: pad for pad in carried}, []
    entries = [entry]
    for label, target, before in wanted:
        if label not in given and not entries:
            raise ValueError("more than one input")
        feed(given.pop(label) if label in given else entries.pop(), target, before)
    open_outputs = entries + list(given.values())
    *others, last = open_outputs
    if others and not is_partial:
        raise ValueError("no input, or more than one output")
    for unused in others:
        extended(unused, [("nullsink", None)])
    extended(last, end)
