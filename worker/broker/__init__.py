"""Celery and Kombu as our broker."""
