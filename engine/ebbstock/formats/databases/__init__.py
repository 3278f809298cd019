"""SQL databases through ADBC: queries read into snapshots, and results published as tables."""
