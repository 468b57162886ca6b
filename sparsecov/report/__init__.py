"""A page that shows a fit. Its plots need matplotlib."""
