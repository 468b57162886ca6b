"""What is to be solved: samples, covariance, penalty and settings."""
