from stablewatch.monitor.cli import main

main()
