"""The local stack: embedded servers and supervised child processes."""
