"""Runs the command as ``python -m hhcore``."""

from hhcore.cli import main

raise SystemExit(main())
