"""From a job to `Inputs`, what is printed on what; and to `Model`, how that is computed."""
