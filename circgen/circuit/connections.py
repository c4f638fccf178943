"""Which nodes of a circuit are joined: at all, and at DC."""

from collections.abc import Iterable, Sequence

from circgen.circuit.element import GROUND, Element
from circgen.circuit.laws import UniformLine


class Groups:
    """Nodes that are joined. ``groups[node]`` is the one that stands for its group."""

    def __init__(self, links: Iterable[Sequence[str]]) -> None:
        self._parent: dict[str, str] = {}
        for nodes in links:
            self.join(nodes)

    def __getitem__(self, node: str) -> str:
        while node in self._parent:
            self._parent[node] = self._parent.get(self._parent[node], self._parent[node])
            node = self._parent[node]
        return node

    def join(self, nodes: Sequence[str]) -> None:
        """Make one group of the groups of `nodes`."""
        for node in nodes[1:]:
            if (root := self[node]) != (other := self[nodes[0]]):
                self._parent[root] = other


def read_by(element: Element) -> list[str]:
    """The elements and the nodes that it reads."""
    return [*element.references, *(name for _, *names in element.controls for name in names)]


def terminals(element: Element) -> list[Sequence[str]]:
    """The sets of its nodes between which a current can flow. A line has one at each end."""
    nodes = element.nodes
    if element.ngspice_only_device:
        return [nodes]
    if element.copper:
        return [(*nodes, GROUND)]
    return [nodes[place : place + 2] for place in range(0, 2 if element.device.senses_nodes else len(nodes), 2)]


def _dc_terminals(element: Element) -> list[Sequence[str]]:
    """As `terminals`, at DC: of the copper, each net."""
    if not element.copper:
        return terminals(element)
    nets: dict[int, list[str]] = {}
    groups = element.copper.cards.dc_groups.tolist()
    for node, net in (*zip(element.nodes, groups, strict=False), (GROUND, groups[-1])):
        nets.setdefault(net, []).append(node)
    return [*nets.values()]


def is_open_line(element: Element) -> bool:
    """Whether it is a line with no DC path between its two conductors."""
    return element.kind == "t" or (isinstance(element.law, UniformLine) and not element.law.siemens)


def _blocks_dc(element: Element) -> bool:
    """A capacitor whose C varies is solved as a behavioural source, and is a capacitor all the same."""
    return element.device.blocks_dc or (element.kind == "b" and element.part in ("C", "varactor"))


class DcGroups(Groups):
    """Nodes whose DC levels follow from each other. A line's DC voltage at one end follows from the other's."""

    def __init__(self, elements: Sequence[Element]) -> None:
        conducting = [each for each in elements if not _blocks_dc(each) and not is_open_line(each)]
        self._lines: list[tuple[str, ...]] = []
        super().__init__(nodes for each in conducting for nodes in _dc_terminals(each))
        self._lines = [each.nodes for each in elements if is_open_line(each)]
        self.join(())

    def join(self, nodes: Sequence[str]) -> None:
        """Make one group of the groups of `nodes`, and of all that the lines then join."""
        super().join(nodes)
        while self._lines:
            before, self._lines = self._lines, []
            for a, b, c, d in before:
                rules = ((b, d), (a, c)), ((a, c), (b, d)), ((a, b), (c, d)), ((c, d), (a, b))
                if follows := next((then for (x, y), then in rules if self[x] == self[y]), None):
                    super().join(follows)
                else:
                    self._lines.append((a, b, c, d))
            if len(self._lines) == len(before):
                break
