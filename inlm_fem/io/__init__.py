"""Users' files in, results out: meshes, tables, formulas, case files, VTK, run folders."""
