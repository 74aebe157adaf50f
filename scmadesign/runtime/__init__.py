"""What long computations need: compilation, workers, checkpoints and safe writes."""
