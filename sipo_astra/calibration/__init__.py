"""From what a lab measured to the files of its printer and its resin."""
