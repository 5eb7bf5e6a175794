task: graphs
data: {graph: ogbg-molbace, folder: ogb}
seeds: 5
methods:
  - {name: nsh, grid: {C: [1, 10, 100]}}
  - {name: kath, grid: {C: [1, 10, 100]}}
  - {name: schash, grid: {C: [1, 10, 100]}}
