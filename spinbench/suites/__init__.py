"""Suite files: their keys, the tasks that they stand for, and the presets."""
