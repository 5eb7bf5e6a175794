# CiteSeer as in the ELPH and BUDDY paper.
data: {graph: citeseer, folder: planetoid}
protocol: {largest_component: true, valid_edges_in_test_graph: true, metric: hits@100}
seeds: 10
methods:
  - linkpredictor
  - buddy
  - elph
  - {name: gcn, settings: {lr: 0.003}}
  - {name: hashgnn, grid: {num_layers: [1, 2, 3, 4]}}
  - adamic-adar
