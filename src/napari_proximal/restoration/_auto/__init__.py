"""The default prior: sparsity in groups of similar blocks, refitted to its own pilot."""
