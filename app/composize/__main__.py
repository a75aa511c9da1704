from composize.cli import main

main()
