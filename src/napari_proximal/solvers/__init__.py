"""Algorithms for convex problems."""
