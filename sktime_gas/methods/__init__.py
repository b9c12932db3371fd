"""The public methods, a file for each job. The forecasters bind them in their class bodies."""
