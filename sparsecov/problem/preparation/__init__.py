"""What is done to the samples before S is formed."""
