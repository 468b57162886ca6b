"""The methods that solve one component, and the loop that drives them."""
