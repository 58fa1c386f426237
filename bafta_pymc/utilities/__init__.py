"""Small parts that any other may use: files, compiling, late imports and registries."""
