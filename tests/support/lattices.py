"""Small random lattices, and their paths by enumeration."""

import numpy as np

from lm_plugin.rescore.lattice import EPSILON, FINAL, Arcs, Lattice


def random_lattice(seed, symbols, nodes=8, synchronous=False):
    """With epsilons, parallel arcs, several final nodes, dead ends and unsorted nodes."""
    rng = np.random.default_rng(seed)
    if synchronous:
        frames = [[0], *([node, node + 1] for node in range(1, nodes - 1, 2))]
        pairs = [(i, j) for here, there in zip(frames, frames[1:]) for i in here for j in there] * 2
        finals = frames[-1]
    else:
        pairs = [(i, i + 1) for i in range(nodes - 1)] + [(2, nodes), (nodes + 1, 3)]
        pairs += [sorted(rng.choice(nodes, 2, replace=False)) for _ in range(2 * nodes)]
        finals = [nodes - 1, nodes - 2]
    names = [0, *rng.permutation(nodes + 1) + 1]
    rows = [(names[i], names[j], rng.integers(len(symbols) + 1)) for i, j in pairs]
    rows += [(names[node], names[node], FINAL) for node in finals]
    arcs = Arcs.of([(*row, -3 * rng.random(), -rng.random()) for row in rows])
    return Lattice(f"talk-{seed}", arcs, ["", *symbols])


def all_paths(lattice, node=0):
    """Each path's symbols, acoustic score and graph score."""
    for _, target, label, acoustic, graph in zip(*lattice.arcs.taken(lattice.arcs.sources == node)):
        if label == FINAL:
            yield (), acoustic, graph
            continue
        said = () if label == EPSILON else (lattice.symbols[label],)
        for rest, later_acoustic, later_graph in all_paths(lattice, target):
            yield said + rest, acoustic + later_acoustic, graph + later_graph


def exhaustive(lattice, lm_score, graph_scale=0.0):
    """Each distinct sequence of symbols with its best total, best first."""
    best = {}
    for said, acoustic, graph in all_paths(lattice):
        best[said] = max(best.get(said, -np.inf), acoustic + graph_scale * graph)
    totals = [(" ".join(said), score + lm_score(said)) for said, score in best.items()]
    return sorted(totals, key=lambda pair: -pair[1])
