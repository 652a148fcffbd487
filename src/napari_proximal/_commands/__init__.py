"""The subcommands. Only `cli` imports them."""
