"""Equations with a storage term: their steps in time, and the derivatives of those."""
