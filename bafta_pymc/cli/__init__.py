"""The `bafta` command: it parses, calls the library and prints."""
