"""The documents that the API, the CLI and the console show."""
