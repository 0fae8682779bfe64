name: skridge
display_name: skridge
categories: ["Image Processing"]
contributions:
  commands:
    - id: skridge.denoise
      title: Denoise an image layer
      python_name: skridge._napari.widget:DenoiseWidget
  widgets:
    - command: skridge.denoise
      display_name: Denoise
