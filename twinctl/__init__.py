"""The command line, which is thin: it reads flags, calls the other packages and prints.

Each module of `commands` registers its flags with `parser`, and imports what is heavy only once it runs, so
`--help` is quick. `options` and `reading` hold the flags that commands share. Results go to standard output,
and progress and warnings to standard error.
"""
