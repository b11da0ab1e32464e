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
class GraphStep:
    """One filter of a graph."""

    text: str
    name: str
    options: str
    """The options as they were typed."""
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    """The labels of its first input and output pads."""
    ends_chain: bool

    @property
    def node(self) -> Node:
        """FFmpeg removes one level of quotes from a graph, and another from a filter's options.

        Earlier releases of streamfilt removed only the second. Options that are valid only when
        read in that way are passed on as they were typed.
        """
        options = _ESCAPE.sub(lambda match: match[1] or match[2], self.options)
        if options != self.options:
            try:
                av.filter.Graph().add(self.name, options)
            except (av.FFmpegError, ValueError):
                options = self.options
        return self.name, options or None


def steps_of(text: str) -> list[GraphStep]:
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
        steps.append(GraphStep(part.strip(), match[2], match[3], inputs, outputs, token != ","))
        part = ""
    return steps


def link(
    graph: av.filter.Graph,
    start: Sequence[Node],
    steps: Sequence[GraphStep],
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
    unlinked: list[tuple[str | None, Pad, Sequence[Node]]] = []
    open_pads: dict[object, Pad] = {}
    carried: list[Pad] = []

    def feed(source: Pad, target: Pad, before: Sequence[Node]) -> None:
        last, pad = extended(source, before)
        last.link_to(target[0], pad, target[1])

    for number, step in enumerate(steps):
        before, node, after = nodes_for(number)
        context = graph.add(*node)
        for pad in range(len(context.inputs)):
            if pad >= len(step.inputs) and carried:
                feed(carried.pop(0), (context, pad), before)
            else:
                unlinked.append(
                    (step.inputs[pad] if step.inputs[pad:] else None, (context, pad), before)
                )
        open_pads |= {pad: pad for pad in carried}
        outputs = [extended((context, pad), after) for pad in range(len(context.outputs))]
        open_pads |= dict(zip(step.outputs, outputs, strict=False))
        carried = outputs[len(step.outputs) :]
        if step.ends_chain or number == len(steps) - 1:
            open_pads, carried = open_pads | {pad: pad for pad in carried}, []
    entries = [entry]
    for label, target, before in unlinked:
        if label not in open_pads and not entries:
            raise ValueError("more than one input")
        feed(open_pads.pop(label) if label in open_pads else entries.pop(), target, before)
    open_outputs = entries + list(open_pads.values())
    *others, last = open_outputs
    if others and not is_partial:
        raise ValueError("no input, or more than one output")
    for unused in others:
        extended(unused, [("nullsink", None)])
    extended(last, end)
