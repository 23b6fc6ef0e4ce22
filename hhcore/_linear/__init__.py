"""Linear systems on an orthonormal basis: 2SLS, GMM, their diagnostics and their scores."""
