from sdmgbs_decomp.cli.main import main

main()
