"""What the compiled kernels cost, as counted by the emulator.

TRITON_INTERPRET=0 PYTHONPATH=scripts python -m tests.gpu.costs
"""

from collections import Counter

import triton
from workload import others, power_law_graph

import hashgnn
from hashgnn import lsh
from tests.gpu.emulated import emulated


def budgeted_calls():
    """Calls whose warp instructions are held to a limit."""
    large, small = power_law_graph(1000, 10_000), power_law_graph(300, 3000)
    z = hashgnn.HashGNN()(*large)
    return {
        "HashGNN(200, 2)": lambda: hashgnn.HashGNN(200, 2)(*large),
        "NodeSketch(128, 2)": lambda: hashgnn.NodeSketch(128, 2)(*small),
        "NSH()": lambda: hashgnn.NSH()(*large),
        "topk, 64 queries on ids": lambda: hashgnn.topk(z, z[:64])[1],
    }


def other_calls():
    x, edges = power_law_graph(1000, 10_000)
    z, bits, balls = lsh.MinHash(200)(x), lsh.SimHash(8192)(x), hashgnn.SubgraphSketch()(x, edges)
    return {
        "FastRP()": lambda: hashgnn.FastRP()(x, edges),
        "NodeSig(1024, 1)": lambda: hashgnn.NodeSig(1024, 1)(x, edges),
        "link_similarity, 1,000 pairs": lambda: hashgnn.link_similarity(z, edges[:, :1000]),
        "link_features, 1,000 pairs": lambda: balls.link_features(edges[:, :1000]),
        "shared_sums, 1,000 pairs": lambda: others(8)["shared_sums"](x, edges),
        "HyperLogLog.count": lambda: lsh.HyperLogLog().count(lsh.HyperLogLog()(x)),
        "Banding(50, 4)": lambda: lsh.Banding(50, 4)(z),
        "to_dense, 8192 bits to 256": lambda: hashgnn.to_dense(bits, 256),
    }


def main():
    print(f"Triton {triton.__version__}\n")
    print("| Call | Kernel | Launches | Warp instructions | KiB moved | Of those, used |")
    print("|---|---|---|---|---|---|")
    for title, call in (budgeted_calls() | other_calls()).items():
        with emulated() as launches:
            call()
        totals = {}
        for counts in launches:
            totals.setdefault(counts.program.name, Counter()).update(
                launches=1,
                issued=counts.warp_instructions,
                moved=32 * int(counts.sectors.sum()),
                used=int(counts.used.sum()),
            )
        for place, (name, t) in enumerate(totals.items()):
            figures = f"{t['issued']:,} | {t['moved'] / 1024:,.0f} | {t['used'] / t['moved']:.0%}"
            print(f"| {title * (place == 0)} | `{name}` | {t['launches']} | {figures} |")


if __name__ == "__main__":
    main()
