task: graphs
data: {graph: PROTEINS, folder: tu}
seeds: 5
methods:
  - nsh
  - kath
  - schash
