"""What every model family shares: input, covariances, results and resampling."""
