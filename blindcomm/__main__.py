"""`python -m blindcomm`."""

from blindcomm.cli.main import main

if __name__ == "__main__":
    main()
