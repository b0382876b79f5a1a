"""Events and mail that wait to be delivered."""
