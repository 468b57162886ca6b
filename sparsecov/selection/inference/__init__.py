"""Edges with a false discovery rate, by the de-sparsified test of Janková and van de Geer."""
