"""``python -m mictime`` is the ``mictime`` command."""

from mictime.cli import main

if __name__ == "__main__":
    main(prog_name="mictime")
