"""The same renewal under other job queues. Each has `prepare`, `enqueue` and `WORKERS`."""
