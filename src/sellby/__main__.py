from sellby.cli import main

main()
