"""The sketching methods, a file for each, and the layer and stack classes that they build on."""
