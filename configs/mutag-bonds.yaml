# As mutag.yaml, with the bond types. SCHash does not read them.
task: graphs
data: {graph: MUTAG, folder: tu, edge_labels: true}
seeds: 5
methods:
  - nsh
  - kath
