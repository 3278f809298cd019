"""The version of stored results, job files and manifests."""

FORMAT_VERSION = 1
