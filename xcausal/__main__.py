"""``python -m xcausal``, for where the ``xcausal`` command is not on the path."""

from xcausal.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
