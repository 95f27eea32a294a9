project:
  type: website
  output-dir: _site
  render:
    - nbs/**/*.ipynb
    - CONTRIBUTING.md

website:
  title: btclust
  search: true
  page-navigation: true
  sidebar:
    style: docked
    collapse-level: 2
    contents:
      - nbs/index.ipynb
      - section: Guide
        contents:
          - nbs/guide/01_start.ipynb
          - nbs/guide/02_your_data.ipynb
          - nbs/guide/03_choosing.ipynb
          - nbs/guide/04_results.ipynb
          - nbs/guide/05_shell.ipynb
          - nbs/guide/06_scikit_learn.ipynb
          - nbs/guide/07_dask.ipynb
      - section: The paper in NumPy
        contents:
          - nbs/paper/01_preliminaries.ipynb
          - nbs/paper/02_saboteur.ipynb
          - nbs/paper/03_similarity.ipynb
          - nbs/paper/04_kleinberg.ipynb
          - nbs/paper/05_rank1.ipynb
          - nbs/paper/06_ptas.ipynb
          - nbs/paper/07_updates.ipynb
          - nbs/paper/08_unrestricted.ipynb
          - nbs/paper/09_mdl.ipynb
      - section: Making it fast
        contents:
          - nbs/core/01_bits.ipynb
          - nbs/core/02_counting.ipynb
          - nbs/core/03_pruning.ipynb
          - nbs/core/04_sparse.ipynb
          - nbs/methods/01_saboteur.ipynb
      - section: Beyond the paper
        contents:
          - nbs/methods/02_search.ipynb
          - nbs/methods/03_selection.ipynb
          - nbs/methods/04_ranks.ipynb
          - nbs/methods/05_mixture.ipynb
          - nbs/methods/06_reasons.ipynb
          - nbs/methods/07_boolean_cp.ipynb
      - section: Evidence
        contents:
          - nbs/experiments/01_claims.ipynb
          - nbs/experiments/02_planted.ipynb
          - nbs/experiments/03_real.ipynb
          - nbs/experiments/04_generalisation.ipynb
          - nbs/experiments/05_speed.ipynb
      - section: Reference
        contents:
          - nbs/reference/api.ipynb
          - nbs/reference/glossary.ipynb
          - nbs/reference/bibliography.ipynb
      - section: Optional
        contents:
          - nbs/internals/index.ipynb
          - CONTRIBUTING.md

format:
  html:
    theme: [cosmo, .ci/site/theme.scss]
    toc: true
    html-math-method: mathml  # needs no script from the web
    code-overflow: wrap
    grid:
      sidebar-width: 270px
      body-width: 920px
      margin-width: 210px

filters:
  - .ci/site/cells.lua
