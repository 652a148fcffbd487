"""What every layer shares: checked images, compiled kernels, progress and tool descriptions."""
