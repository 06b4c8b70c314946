"""Helpers that the tests share. None uses hpcrate to work out an expected value."""
