"""One short file of weak forms for each physics. A case file can use any that has a `PHYSICS`."""
