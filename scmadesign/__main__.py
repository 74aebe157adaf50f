"""Entry point of `python -m scmadesign`."""

from scmadesign.cli.main import main

if __name__ == "__main__":
    main()
