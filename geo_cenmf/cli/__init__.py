"""The command: arguments, progress and messages."""
