# Messages among students. Each is ranked against one with a random receiver.
data: {graph: temporal/uci.csv, source: u, target: i, time: ts, directed: true}
protocol: {valid: 0.15, test: 0.15, metric: ap, recall: [20]}
seeds: 3
methods: [linkpredictor, edgebank, popularity, pagerank]
