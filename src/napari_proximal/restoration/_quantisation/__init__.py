"""What a codec or a threshold left of an image: a cell in which each coefficient must lie."""
