"""The sections of scripts/benchmark. Each takes the parsed options, with a scratch `folder`."""
