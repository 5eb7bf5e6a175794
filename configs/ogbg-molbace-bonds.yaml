# As ogbg-molbace.yaml, with the bond types. SCHash does not read them.
task: graphs
data: {graph: ogbg-molbace, folder: ogb, edge_labels: true}
seeds: 5
methods:
  - {name: nsh, grid: {C: [1, 10, 100]}}
  - {name: kath, grid: {C: [1, 10, 100]}}
