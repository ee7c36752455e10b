from bmiloop.cli import main

main()
