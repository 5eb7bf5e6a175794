task: graphs
data: {graph: MUTAG, folder: tu}
seeds: 5
methods:
  - nsh
  - kath
  - schash
