"""Maximum entropy with n-gram, skip-bigram and trigger features (Jelinek, section 7)."""
