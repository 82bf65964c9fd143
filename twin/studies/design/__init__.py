"""What sweep, budget and optimize share: study files, the space of designs, and running many trials."""
