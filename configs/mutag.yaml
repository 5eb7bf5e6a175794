task: graphs
data: {graph: MUTAG, folder: tu}
seeds: 5
methods:
  - nsh
  - kath
  - schash
  - {name: schash, label: schash tuned, grid: {num_layers: [2, 3, 4], C: [1, 10, 100]}}
