from energy_pipeline.cli.main import main

main()
