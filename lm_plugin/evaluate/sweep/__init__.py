"""Training, tuning and testing models at a list of sizes, and reporting WER against bytes."""
