# Site configuration. nbs/_tools/build_docs.py stages this file beside the pages,
# so page paths are relative to nbs/.
project:
  type: website
  output-dir: _site
  resources: ["katex/**"]

website:
  title: dynchoice
  navbar:
    background: primary
    search: true
  sidebar:
    style: floating
    collapse-level: 1
    contents:
      - index.ipynb
      - { section: Tutorials, contents: "tutorials/*" }
      - { section: Manual, contents: "manual/*" }
      - { section: Proofs, contents: "proofs/*" }
      - { section: Studies, contents: "studies/*" }
      - { section: Benchmarks, contents: "benchmarks/*" }
      - { section: Reference, contents: "reference/*" }
      - { section: "Source: core", contents: "00_core/**" }
      - { section: "Source: data", contents: "01_data/**" }
      - { section: "Source: dynamics", contents: "02_dynamics/**" }
      - { section: "Source: tastes", contents: "03_tastes/**" }
      - { section: "Source: demand", contents: "04_demand/**" }
      - { section: "Source: fixed effects", contents: "05_fixed_effects/**" }
      - { section: "Source: bounds", contents: "06_bounds/**" }
      - { section: "Source: forward-looking choice", contents: "07_forward/**" }
      - { section: "Source: random effects", contents: "08_random_effects/**" }
      - { section: "Source: market shares", contents: "09_market/**" }
      - { section: "Source: pricing", contents: "10_pricing/**" }
      - { section: "Source: report", contents: "11_report/**" }

format:
  html:
    theme: default  # most others import a web font
    toc: true
    css: styles.css
