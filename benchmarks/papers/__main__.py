from benchmarks.papers import main

main()
