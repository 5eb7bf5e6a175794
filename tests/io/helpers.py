"""What was read, by id."""


def edges_of(data, key=frozenset):
    weights = [1] * data.num_edges if data.edge_weight is None else data.edge_weight.tolist()
    pairs = data.edge_index.t().tolist()
    return {key((data.ids[u], data.ids[v])): w for (u, v), w in zip(pairs, weights, strict=True)}


def features_of(data):
    x = data.x.to_sparse_coo()
    entries = zip(*x.indices().tolist(), x.values().tolist(), strict=True)
    return {
        (data.ids[row], data.get("feature_names", {}).get(column, column)): v
        for row, column, v in entries
    }
