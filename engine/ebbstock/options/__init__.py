"""Every option, declared once for the command line, Python and job files. Imports neither JAX nor pandas."""
