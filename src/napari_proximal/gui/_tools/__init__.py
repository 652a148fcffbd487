"""The widget of each tool: the frame, and only what that tool adds to it."""
