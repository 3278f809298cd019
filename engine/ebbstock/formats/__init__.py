"""Bytes to Arrow and back: files, frames, and the spellings of numbers and dates."""
