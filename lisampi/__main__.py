from lisampi.cli import main

main()
