"""What a request, a form or a command may hold."""
