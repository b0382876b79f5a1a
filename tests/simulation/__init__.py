"""Random stories of one subscription, played on `domain/` and judged by an oracle.

To add a command: give it odds in `steps`, run it in `system`, and say what it means in `oracle`.
It has the same name in all three.
"""
