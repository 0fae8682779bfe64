"""The napari plugin. Only napari imports it, as napari.yaml directs."""
