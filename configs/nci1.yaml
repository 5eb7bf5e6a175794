task: graphs
data: {graph: NCI1, folder: tu}
seeds: 5
methods: [nsh, kath, schash]
