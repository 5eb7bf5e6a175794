"""`StreamHash` on a made-up stream with one odd graph: python -m experiments.quality.odd_graph

No real data is used. Each graph is a log of processes that act on files and sockets, by one of five
routines. The odd one follows the first routine, but a share of its processes follow a sixth.
"""

import time

import torch
from torch import Tensor

import hashgnn
from experiments.common import hardware, print_table

GRAPHS, ROUTINES, PROCESSES, STEPS = 100, 5, 40, 12


def made_up_stream(odd_share: float, seed: int, steps: int = STEPS) -> tuple[Tensor, ...]:
    """Edges, edge types, the types of their ends, and their graphs, interleaved. Graph 0 is odd."""
    rng = torch.Generator().manual_seed(seed)
    # A routine has eight scripts. An action is one of six edge types on one of three node types.
    scripts = torch.randint(18, (ROUTINES + 1, 8, steps), generator=rng)
    routines = (torch.arange(GRAPHS) % ROUTINES)[:, None].repeat(1, PROCESSES)
    routines[0, : round(odd_share * PROCESSES)] = ROUTINES
    actions = scripts[routines, torch.randint(8, routines.shape, generator=rng)]
    noise = torch.rand(actions.shape, generator=rng) < 0.05
    actions = torch.where(noise, torch.randint(18, actions.shape, generator=rng), actions).flatten()
    arrival = torch.rand(GRAPHS, PROCESSES, steps, generator=rng).sort().values.flatten().argsort()
    graph, process = arrival // (PROCESSES * steps), arrival // steps % PROCESSES
    edge_type, kind = actions[arrival] // 3, actions[arrival] % 3
    target = PROCESSES + 3 * torch.randint(4, kind.shape, generator=rng) + kind
    return torch.stack([process, target]), edge_type, torch.stack([kind * 0, kind + 1]), graph


def closeness(odd_share: float, seed: int) -> Tensor:
    """Each graph's mean similarity to its five nearest."""
    edges, edge_type, ends, graph = made_up_stream(odd_share, seed)
    stream = hashgnn.StreamHash()
    stream.update(edges, edge_type, graph=graph, node_type=ends)
    return hashgnn.knn_graph(stream.sketch, 5)[0].mean(1)


def main() -> None:
    rows = []
    for share in (0.1, 0.25, 0.5, 1.0):
        found = torch.stack([closeness(share, seed) for seed in range(20)])
        odd, usual = found[:, 0].mean().item(), found[:, 1:].mean().item()
        rows.append([share, odd, usual, f"{int((found.argmin(1) == 0).sum())} of 20"])
    print_table(["Odd processes", "The odd graph", "The others", "It is the loneliest in"], rows)

    edges, edge_type, ends, graph = made_up_stream(0, 0, steps=1000)
    stream, times = hashgnn.StreamHash(), []
    for part in torch.arange(len(graph)).split(4000):
        start = time.perf_counter()
        stream.update(edges[:, part], edge_type[part], graph=graph[part], node_type=ends[:, part])
        times.append((time.perf_counter() - start) / len(part) * 1e6)
    first, last = (torch.tensor(part).median() for part in (times[:100], times[-100:]))
    print(f"{hardware()}: {len(graph):,} edges, 4,000 a call.")
    print(f"Microseconds an edge: {first:.1f} in the first tenth, and {last:.1f} in the last.")


if __name__ == "__main__":
    main()
