"""Link prediction: `LinkPredictor` and its parts.

`graph` checks the input, `evidence` computes features of node pairs, `training` fits the head (a
small network that scores a pair from its features), and `serving` recommends links. A pair (u, v)
runs from a *source* to a *target*, such as from a user to an item. An *event* is a link with a
time.
"""
