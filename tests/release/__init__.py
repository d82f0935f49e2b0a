"""What the first release promised: its interface remains, and what it stored still opens.

`record` ran that release to make `stored/` and `recorded/`. The tests put the same questions to today's
code, through the released interface alone. Never edit those two folders to make a test pass.
"""
