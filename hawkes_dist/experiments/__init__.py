"""The paper's experiments, and the simulated inputs that they share with the benchmarks."""
