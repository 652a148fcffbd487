"""What every widget is built from. Nothing here knows a tool."""
