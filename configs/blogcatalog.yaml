# Multi-label node classification, with the settings of Celikkanat's thesis.
task: nodes
data: {graph: labelled/blogcatalog.mat}
seeds: 2
methods:
  - {name: nodesketch, settings: {num_layers: 5, alpha: 0.001}}
  - {name: nodesig, settings: {num_layers: 5}}
