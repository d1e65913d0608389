"""The interactive page: its widgets, its linked plots and its server."""
