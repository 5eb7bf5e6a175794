# The fixed 85/5/10 split of Li, Shomer et al. (2023), without features.
# Its negatives are random ones, not HeaRT's hard negatives.
data: {splits: splits/cora}
protocol: {metric: mrr}
seeds: 3
methods: [linkpredictor, nodesig, common-neighbors, adamic-adar, resource-allocation]
