"""A job from end to end: target, problem, solver, result."""
