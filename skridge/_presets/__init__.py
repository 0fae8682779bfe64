"""The presets' tables, and which row an image gets."""
