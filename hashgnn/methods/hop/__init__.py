"""`HopSketch` and its parts: edge channels, feature encoding, layers, and the fitted state.

Some terms are used throughout:

- A channel is one direction of one relation. Neighbours are averaged separately in each.
- A node's blocks are its vectors for each hop. The first block encodes the node itself.
- `kind` is the number of a node type, in sorted order.
"""
