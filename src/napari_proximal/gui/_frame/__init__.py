"""What surrounds a tool in its widget: inputs, options, runs, previews and results."""
