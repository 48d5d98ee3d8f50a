limit_state:
  command: ./solver.sh case.inp  # runs with no shell, in a fresh folder each time
  templates: [case.inp]          # copied there, with values in place of {{G}} and {{Q:.8e}}
  # files: [mesh.inp]            # copied or linked there as they are
  outputs:
    load: {file: case.out, regex: 'TOTAL LOAD\s+(\S+)'}   # the last match counts
  g: R - load                    # an expression of outputs and inputs
  # keep_folders: true           # by default only those of failed runs are kept
