"""The tests. This file keeps the standard library's `test` package from hiding `test.support`."""
