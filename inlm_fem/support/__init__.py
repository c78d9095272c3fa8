"""What every subject needs: errors, suggestions, atomic writes, cores, the Dask client."""
