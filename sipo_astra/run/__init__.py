"""The way from a job to a result: `jobs` starts or resumes a `Run` of a `Method`."""
