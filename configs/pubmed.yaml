# PubMed as in the ELPH and BUDDY paper. Not run: the project has no figures for it.
data: {graph: pubmed, folder: planetoid}
protocol: {largest_component: true, valid_edges_in_test_graph: true, metric: hits@100}
seeds: 10
methods: [linkpredictor, buddy, elph, gcn, adamic-adar]
