"""``python -m circgen``."""

from circgen.cli.app import main

main()
