"""`hashgnn demo`."""

from hashgnn.cli.evaluate import report
from hashgnn.cli.similar import print_similar


def demo() -> None:
    """Embed the characters of Les Miserables. Needs no files or network."""
    import networkx

    from hashgnn.io.options import ReadOptions
    from hashgnn.io.read import read_network
    from hashgnn.methods.nodesig import NodeSig
    from hashgnn.tasks.experiment import Entry, run_experiment
    from hashgnn.tasks.from_config import random_link_task
    from hashgnn.tasks.link_task import BASELINES

    network, model = read_network(networkx.les_miserables_graph(), None, ReadOptions()), NodeSig()
    print("Les Miserables: characters are linked when they share a chapter (Knuth, 1993).")
    print(f"\nThe most similar characters, by {model!r}:\n")
    print_similar(model(None, network.graph), network.ids, ["Cosette", "Enjolras", "Myriel"], 3)
    print("\nHow well held-out links rank above non-links:\n")
    task = random_link_task(network, valid=0, hits=[10])
    methods = ("nodesig", "linkpredictor", *BASELINES)
    run_experiment(task, [Entry("linkpredictor")], [0])  # So that no time shown includes loading.
    report(task, {name: {} for name in methods}, 0, False)
    print("\nNext, on your own graph:  hashgnn embed edges.csv -o graph.sketch")
