"""`python -m bmiloop`."""

from bmiloop.cli import main

main()
