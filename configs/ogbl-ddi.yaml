data: {graph: ogbl-ddi, folder: ogb}
seeds: 1
methods:
  - linkpredictor
  - {name: nodesig, grid: {num_layers: [1, 2, 3]}}
  - common-neighbors
  - adamic-adar
