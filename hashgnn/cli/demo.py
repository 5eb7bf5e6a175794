"""`hashgnn demo`: similarity search and link prediction on a small built-in graph."""

from hashgnn.cli.evaluate import report
from hashgnn.cli.similar import print_matches


def demo() -> None:
    """Embed the characters of Les Miserables. Needs no files or network."""
    import networkx

    from hashgnn.io.options import ReadOptions
    from hashgnn.io.read import read_network
    from hashgnn.methods.nodesig import NodeSig
    from hashgnn.search.neighbors import find_rows, most_similar
    from hashgnn.tasks.experiment import Entry, run_experiment
    from hashgnn.tasks.from_config import random_link_task
    from hashgnn.tasks.link_task import BASELINES

    network, model = read_network(networkx.les_miserables_graph(), None, ReadOptions()), NodeSig()
    print("Les Miserables: characters are linked when they share a chapter (Knuth, 1993).")
    print(f"\nThe most similar characters, by {model!r}:\n")
    z, rows = model(None, network.graph), find_rows(network.ids, ["Cosette", "Enjolras", "Myriel"])
    print_matches(z, network.ids, rows, most_similar(z, rows, 3))
    print("\nHow well held-out links rank above non-links:\n")
    task = random_link_task(network, valid=0, hits=[10])
    methods = ("nodesig", "linkpredictor", *BASELINES)
    # A warm-up run, so that the reported times exclude loading.
    run_experiment(task, [Entry("linkpredictor")], [0])
    report(task, {name: {} for name in methods}, 0, False)
    print("\nNext, on your own graph:  hashgnn embed edges.csv -o graph.sketch")
