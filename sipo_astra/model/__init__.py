"""From a job's settings to the small objects that the folders before this one work with."""
