"""What every layer needs: errors, safe writes, progress, threads and processes."""
