# Not run: only its loading is tested, on a small made-up set in OGB's layout.
data: {graph: ogbl-citation2, folder: ogb}
seeds: 3
methods: [linkpredictor, buddy, adamic-adar]
