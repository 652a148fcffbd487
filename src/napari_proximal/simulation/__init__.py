"""Degradations and scenes whose truth is known."""
