"""A scheme judged in closed loop: on losses, under stress, and on what must never trip it."""
