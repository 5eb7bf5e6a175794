task: graphs
data: {graph: PTC_MR, folder: tu}
seeds: 5
methods:
  - nsh
  - kath
  - schash
