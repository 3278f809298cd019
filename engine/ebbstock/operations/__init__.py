"""A batch in, a batch out: solve, evaluate, simulate, sweep and diff."""
