import sys

INTERRUPTED = 130


def main() -> None:
    try:
        from hedgebid import cli  # here, since Ctrl-C can come while it loads

        cli.main()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


if __name__ == "__main__":
    main()
