name: napari-proximal
display_name: Proximal
visibility: public
categories: [Image Processing, Measurement, Visualization, IO]
contributions:
  commands:
    - id: napari-proximal.restore
      title: Restore
      python_name: napari_proximal.gui._tools._restore:Restore
    - id: napari-proximal.denoise
      title: Denoise
      python_name: napari_proximal.gui._tools._basic:Denoise
    - id: napari-proximal.deblur
      title: Deblur
      python_name: napari_proximal.gui._tools._deblur:Deblur
    - id: napari-proximal.destripe
      title: Destripe
      python_name: napari_proximal.gui._tools._destripe:Destripe
    - id: napari-proximal.inpaint
      title: Inpaint
      python_name: napari_proximal.gui._tools._inpaint:Inpaint
    - id: napari-proximal.zoom
      title: Zoom
      python_name: napari_proximal.gui._tools._basic:Zoom
    - id: napari-proximal.fuse
      title: Fuse views
      python_name: napari_proximal.gui._tools._fuse:FuseViews
    - id: napari-proximal.resample
      title: Resample
      python_name: napari_proximal.gui._tools._resample:Resample
    - id: napari-proximal.dequantize
      title: Remove JPEG artefacts
      python_name: napari_proximal.gui._tools._basic:Dequantize
    - id: napari-proximal.decompose
      title: Decompose
      python_name: napari_proximal.gui._tools._decompose:Decompose
    - id: napari-proximal.detect_changes
      title: Detect changes
      python_name: napari_proximal.gui._review:DetectChanges
    - id: napari-proximal.monitor_changes
      title: Monitor changes
      python_name: napari_proximal.gui._review:MonitorChanges
    - id: napari-proximal.compare_layers
      title: Compare layers
      python_name: napari_proximal.gui._compare:CompareLayers
    - id: napari-proximal.compare_solvers
      title: Compare solvers
      python_name: napari_proximal.gui._tools._compare_solvers:CompareSolvers
    - id: napari-proximal.degrade
      title: Degrade
      python_name: napari_proximal.gui._tools._degrade:Degrade
    - id: napari-proximal.open_raster
      title: Open raster
      python_name: napari_proximal.gui._files._open_raster:OpenRaster
    - id: napari-proximal.run_on_folder
      title: Run on a folder
      python_name: napari_proximal.gui._frame._folder:RunOnFolder
    - id: napari-proximal.compare_with_source
      title: Compare with source
      python_name: napari_proximal.gui._frame._results:compare_selected
    - id: napari-proximal.read
      title: Read rasters
      python_name: napari_proximal.gui._files._reader:get_reader
    - id: napari-proximal.read_review
      title: Open a review of changes
      python_name: napari_proximal.gui._review._reader:get_review_reader
    - id: napari-proximal.write_raster
      title: Save image with its georeferencing
      python_name: napari_proximal.gui._files._writer:write_layer
    - id: napari-proximal.write_channels
      title: Save the channels of an image in one file
      python_name: napari_proximal.gui._files._writer:write_layers
    - id: napari-proximal.write_labels
      title: Save labels with their georeferencing
      python_name: napari_proximal.gui._files._writer:write_layer
    - id: napari-proximal.sample_noisy_photo
      title: Noisy photo (Denoise)
      python_name: napari_proximal.gui._samples:noisy_photo
    - id: napari-proximal.sample_blurred_photo
      title: Blurred photo and its PSF (Deblur)
      python_name: napari_proximal.gui._samples:blurred_photo
    - id: napari-proximal.sample_slanted_edge
      title: Slanted edge (Deblur)
      python_name: napari_proximal.gui._samples:slanted_edge
    - id: napari-proximal.sample_striped_photo
      title: Striped photo (Destripe)
      python_name: napari_proximal.gui._samples:striped_photo
    - id: napari-proximal.sample_scratched_photo
      title: Scratched photo (Inpaint)
      python_name: napari_proximal.gui._samples:scratched_photo
    - id: napari-proximal.sample_small_photo
      title: Small photo (Zoom)
      python_name: napari_proximal.gui._samples:small_photo
    - id: napari-proximal.sample_two_views
      title: Two views (Fuse views)
      python_name: napari_proximal.gui._samples:two_views
    - id: napari-proximal.sample_scattered_samples
      title: Scattered samples (Resample)
      python_name: napari_proximal.gui._samples:scattered_samples
    - id: napari-proximal.sample_jittered_photo
      title: Jittered photo (Resample)
      python_name: napari_proximal.gui._samples:jittered_photo
    - id: napari-proximal.sample_jpeg_photo
      title: JPEG photo (Remove JPEG artefacts)
      python_name: napari_proximal.gui._samples:jpeg_photo
    - id: napari-proximal.sample_textured_photo
      title: Textures (Decompose)
      python_name: napari_proximal.gui._samples:textured_photo
    - id: napari-proximal.sample_town
      title: Town under two suns (Detect changes)
      python_name: napari_proximal.gui._samples:town
    - id: napari-proximal.sample_spot_the_differences
      title: Spot the differences (Detect changes)
      python_name: napari_proximal.gui._samples:spot_the_differences
    - id: napari-proximal.sample_forest
      title: Forest through the seasons (Monitor changes)
      python_name: napari_proximal.gui._samples:forest
    - id: napari-proximal.sample_clean_photo
      title: Clean photo (Degrade)
      python_name: napari_proximal.gui._samples:clean_photo

  widgets:
    - {command: napari-proximal.restore, display_name: Restore}
    - {command: napari-proximal.denoise, display_name: Denoise}
    - {command: napari-proximal.deblur, display_name: Deblur}
    - {command: napari-proximal.destripe, display_name: Destripe}
    - {command: napari-proximal.inpaint, display_name: Inpaint}
    - {command: napari-proximal.zoom, display_name: Zoom}
    - {command: napari-proximal.fuse, display_name: Fuse views}
    - {command: napari-proximal.resample, display_name: Resample}
    - {command: napari-proximal.dequantize, display_name: Remove JPEG artefacts}
    - {command: napari-proximal.decompose, display_name: Decompose}
    - {command: napari-proximal.detect_changes, display_name: Detect changes}
    - {command: napari-proximal.monitor_changes, display_name: Monitor changes}
    - {command: napari-proximal.compare_layers, display_name: Compare layers}
    - {command: napari-proximal.compare_solvers, display_name: Compare solvers}
    - {command: napari-proximal.degrade, display_name: Degrade}
    - {command: napari-proximal.open_raster, display_name: Open raster}
    - {command: napari-proximal.run_on_folder, display_name: Run on a folder}

  menus:
    napari/layers/filter:
      - command: napari-proximal.restore
      - command: napari-proximal.denoise
      - command: napari-proximal.deblur
      - command: napari-proximal.destripe
      - command: napari-proximal.inpaint
      - command: napari-proximal.dequantize
      - command: napari-proximal.decompose
      - command: napari-proximal.degrade
    napari/layers/transform:
      - command: napari-proximal.zoom
      - command: napari-proximal.resample
    napari/layers/register:
      - command: napari-proximal.fuse
    napari/layers/segment:
      - command: napari-proximal.detect_changes
      - command: napari-proximal.monitor_changes
    napari/layers/measure:
      - command: napari-proximal.compare_solvers
    napari/layers/visualize:
      - command: napari-proximal.compare_layers
      - command: napari-proximal.compare_with_source
    napari/file/io_utilities:
      - command: napari-proximal.open_raster
      - command: napari-proximal.run_on_folder

  sample_data:
    - key: noisy_photo
      display_name: Noisy photo (Denoise)
      command: napari-proximal.sample_noisy_photo
    - key: blurred_photo
      display_name: Blurred photo and its PSF (Deblur)
      command: napari-proximal.sample_blurred_photo
    - key: slanted_edge
      display_name: Slanted edge (Deblur)
      command: napari-proximal.sample_slanted_edge
    - key: striped_photo
      display_name: Striped photo (Destripe)
      command: napari-proximal.sample_striped_photo
    - key: scratched_photo
      display_name: Scratched photo (Inpaint)
      command: napari-proximal.sample_scratched_photo
    - key: small_photo
      display_name: Small photo (Zoom)
      command: napari-proximal.sample_small_photo
    - key: two_views
      display_name: Two views (Fuse views)
      command: napari-proximal.sample_two_views
    - key: scattered_samples
      display_name: Scattered samples (Resample)
      command: napari-proximal.sample_scattered_samples
    - key: jittered_photo
      display_name: Jittered photo (Resample)
      command: napari-proximal.sample_jittered_photo
    - key: jpeg_photo
      display_name: JPEG photo (Remove JPEG artefacts)
      command: napari-proximal.sample_jpeg_photo
    - key: textured_photo
      display_name: Textures (Decompose)
      command: napari-proximal.sample_textured_photo
    - key: town
      display_name: Town under two suns (Detect changes)
      command: napari-proximal.sample_town
    - key: spot_the_differences
      display_name: Spot the differences (Detect changes)
      command: napari-proximal.sample_spot_the_differences
    - key: forest
      display_name: Forest through the seasons (Monitor changes)
      command: napari-proximal.sample_forest
    - key: clean_photo
      display_name: Clean photo (Degrade)
      command: napari-proximal.sample_clean_photo

  readers:
    # The reader declines whatever napari opens well.
    - command: napari-proximal.read
      accepts_directories: true
      filename_patterns: [
        '*.tif', '*.tiff', '*.btf', '*.lsm', '*.stk', '*.svs', '*.ndpi', '*.jp2', '*.j2k',
        '*.hdr', '*.img', '*.bsq', '*.bil', '*.bip', '*.dat', '*.tar', '*.zip', '*.json', '*.zarr',
        '*.czi', '*.nd2', '*.lif', '*.lof', '*.mrc', '*.mrcs', '*.st', '*.ali', '*.rec', '*.map',
        '*.dcm', '*.dicom', '*.ima', '*.fits', '*.fit', '*.fts', '*.fz', '*.fits.gz', '*.fit.gz',
        '*.nc', '*.nc4', '*.h5', '*.heic', '*.heif', '*.hif',
        '*.3fr', '*.arw', '*.cr2', '*.cr3', '*.crw', '*.dng', '*.erf', '*.iiq', '*.mrw', '*.nef',
        '*.nrw', '*.orf', '*.pef', '*.raf', '*.rw2', '*.rwl', '*.sr2', '*.srw',
      ]
    - command: napari-proximal.read_review
      filename_patterns: ['*.review']

  writers:
    - command: napari-proximal.write_raster
      display_name: with georeferencing and pixel size
      layer_types: [image]
      filename_extensions: [.tif, .tiff, .png, .jpg, .jpeg, .bmp, .jp2, .img, .npy, .zarr]
    - command: napari-proximal.write_channels
      display_name: channels in one file
      layer_types: ["image{2,64}"]
      filename_extensions: [.tif, .tiff, .img, .npy, .zarr]
    - command: napari-proximal.write_labels
      display_name: with georeferencing and pixel size
      layer_types: [labels]
      filename_extensions: [.tif, .tiff, .png, .jp2, .img]
