site_name: sgks-fast
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy]
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., kernels]
          options:
            filters: ["!^_"]
            merge_init_into_class: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - index.md
  - tutorial.md
  - Gallery:
      - gallery/deblurring.md
      - gallery/ct.md
      - gallery/mri.md
      - gallery/wavelets.md
      - gallery/regression.md
      - gallery/monotone.md
      - gallery/pixels.md
      - gallery/mesh.md
      - gallery/inversion.md
      - gallery/sounding.md
  - Guides:
      - terms.md
      - constraints.md
      - nonlinear.md
      - uncertainty.md
      - many.md
      - meshes.md
      - ct.md
      - input.md
      - mpi.md
      - kernels.md
  - Commands:
      - command-line.md
      - scans.md
      - images.md
  - Switching:
      - switching.md
      - simpeg.md
      - pygimli.md
  - Explanations:
      - lam.md
      - converged.md
      - methods.md
      - performance.md
      - paper.md
      - architecture.md
  - Reference:
      - reference/solve.md
      - reference/terms.md
      - reference/operators.md
      - reference/methods.md
      - reference/measured.md
      - reference/problems.md
      - reference/plots.md
      - reference/kernels.md
