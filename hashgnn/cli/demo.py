"""`hashgnn demo`."""

from hashgnn.cli import console
from hashgnn.cli.similar import print_similar


def demo() -> None:
    """Embed the characters of Les Miserables. Needs no files or network."""
    import networkx

    from hashgnn.io.options import ReadOptions
    from hashgnn.io.read import read_network
    from hashgnn.tasks.links import compare
    from hashgnn.tasks.scorers import SketchScorer
    from hashgnn.tasks.splits import split_links

    network = read_network(networkx.les_miserables_graph(), None, ReadOptions())
    scorer = SketchScorer("nodesig", {}, seed=0)
    print("Les Miserables: characters are linked when they share a chapter (Knuth, 1993).")
    print(f"\nThe most similar characters, by {scorer.model!r}:\n")
    print_similar(
        scorer.model(None, network.graph), network.ids, ["Cosette", "Enjolras", "Myriel"], 3
    )
    print("\nA fifth of the links held out, and ranked against as many non-links:\n")
    console.print_results(compare(scorer, None, split_links(network.graph, valid=0), hits=[10]))
    print("\nNext, on your own graph:  hashgnn embed edges.csv -o graph.sketch")
