"""Audio, tables, configs and results, in and out."""
