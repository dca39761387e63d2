"""The functions that users call. They check their keywords and hand the work on."""
