"""A failure, as one line for the user."""


def explain(error: BaseException) -> str:
    """An error as one line."""
    if isinstance(error, MemoryError):
        text = "There is not enough memory. Work on a part of the image."
    elif isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    elif isinstance(error, ValueError):
        text = str(error)
    else:
        text = f"Unexpected {type(error).__name__}: {error} (PROXIMAL_TRACEBACK=1 shows where.)"
    return " ".join(line.strip() for line in text.splitlines())
