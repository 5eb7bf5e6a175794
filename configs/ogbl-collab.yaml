# Not run: only its loading is tested, on a small made-up set in OGB's layout.
data: {graph: ogbl-collab, folder: ogb}
protocol: {valid_edges_in_test_graph: true}
seeds: 3
methods: [linkpredictor, buddy, adamic-adar]
