"""Scenes larger than memory."""
