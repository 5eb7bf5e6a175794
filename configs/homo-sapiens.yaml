# Multi-label node classification, with the settings of Celikkanat's thesis.
task: nodes
data: {graph: labelled/Homo_sapiens.mat}
seeds: 3
methods:
  - {name: nodesketch, settings: {num_layers: 2, alpha: 0.0001}}
  - {name: nodesig, settings: {num_layers: 5}}
