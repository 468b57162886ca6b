"""Fits at many values of λ, and the rules that choose among them."""
