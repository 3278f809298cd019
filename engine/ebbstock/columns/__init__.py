"""The schema, validation, and the checked batch that everything above works on."""
