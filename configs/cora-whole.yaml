# Cora as in the NCNC paper: the whole graph, and no validation edges at test time.
data: {graph: cora, folder: planetoid}
protocol: {metric: hits@100}
seeds: 10
methods: [linkpredictor, adamic-adar]
