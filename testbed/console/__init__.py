"""The operator console. Textual is imported nowhere else."""
