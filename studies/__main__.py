"""`python -m gradkit.studies` is the `gradkit` command."""

from .cli import main

main()
