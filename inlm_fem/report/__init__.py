"""Renderings, plots and the HTML page."""
