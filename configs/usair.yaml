# A graph with no features, and a tenth of its edges held out.
data: {graph: links/USAir.mat}
protocol: {valid: 0, test: 0.1, metric: auc}
seeds: 10
methods: [linkpredictor, nodesig, adamic-adar]
