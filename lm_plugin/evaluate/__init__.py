"""Error rates, perplexity, significance, tuning, sweeps and reports."""
