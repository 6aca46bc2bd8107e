name: iqa-toolkit
display_name: IQA Toolkit
categories: [Image Processing, Measurement, Visualization]
contributions:
  commands:
    - id: iqa-toolkit.panel
      title: Show how good an image is, what is wrong with it, and where
      python_name: napari_iqa.panel:QualityPanel
    - id: iqa-toolkit.focus_series
      title: Draw a focus series of cells
      python_name: napari_iqa.sample:focus_series
    - id: iqa-toolkit.reader
      title: Open a microscope's file, a plate or a folder of images
      python_name: napari_iqa.reader:get_reader
  readers:
    - command: iqa-toolkit.reader
      filename_patterns:
        ["*.nd2", "*.czi", "*.lif", "*.lsm", "*.tif", "*.tiff", "*.btf", "*.svs", "*.ndpi", "*.zarr"]
      accepts_directories: true
  widgets:
    - command: iqa-toolkit.panel
      display_name: Image quality
  sample_data:
    - command: iqa-toolkit.focus_series
      key: focus_series
      display_name: Focus series with a smudge
