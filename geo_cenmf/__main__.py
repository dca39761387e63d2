"""`python -m geo_cenmf` is the command."""

from geo_cenmf.cli.main import run

if __name__ == "__main__":
    run()
