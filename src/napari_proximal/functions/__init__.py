"""Convex functions with a proximity operator."""
