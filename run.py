from headrace.cli.main import main

# Hydra's shell completion serves only a script that mentions @hydra.main, which `main` calls.
if __name__ == "__main__":
    main()
