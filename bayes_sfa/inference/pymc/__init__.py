"""The model in PyMC: the Op, the distribution, the graph and the engine that samples it."""
