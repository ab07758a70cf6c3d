"""The mathematics of a print: regions, linear programs, certificates, post-scaling and metrics."""
