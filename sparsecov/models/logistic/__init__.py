"""ℓ1-regularised logistic regression: minimise Σi log(1 + exp(−yi (w·xi + b))) + λ‖w‖₁."""
