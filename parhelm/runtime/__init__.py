"""PETSc start-up, declared options, the communicator split, errors and progress."""
