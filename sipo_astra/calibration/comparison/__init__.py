"""`sipo compare`: a scan of a print is posed, measured, and fitted by the simulation."""
