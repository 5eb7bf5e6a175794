task: graphs
data: {graph: NCI1, folder: tu}
seeds: 3
methods:
  - nsh
  - kath
  - schash
