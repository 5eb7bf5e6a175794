# The fixed split of Li, Shomer et al. (2023), with HeaRT's 500 hard negatives for each link.
# These are the official files.
data: {graph: citeseer, folder: planetoid, splits: splits/citeseer}
protocol: {metric: mrr, negatives: heart}
seeds: 3
methods: [linkpredictor, adamic-adar]
