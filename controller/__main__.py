"""``python -m controller`` is ``gridshed``."""

from controller.cli import main

if __name__ == "__main__":
    main()
