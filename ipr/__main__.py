from ipr.cli import main

main()
