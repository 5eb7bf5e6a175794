# The standard split of Wang et al. (2019). Every user gets 20 of all the places.
data: {graph: bipartite/gowalla/train.npz, test: bipartite/gowalla/test.npz, bipartite: true}
protocol: {metric: recall@20}
seeds: 1
methods: [linkpredictor, popularity]
