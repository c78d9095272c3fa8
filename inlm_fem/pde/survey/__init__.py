"""Resistivity surveys: from an instrument's file to a section of the ground."""
