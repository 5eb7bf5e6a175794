task: graphs
data: {graph: BZR, folder: tu}
seeds: 5
methods:
  - nsh
  - kath
  - schash
