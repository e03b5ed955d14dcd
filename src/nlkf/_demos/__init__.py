"""What `nlkf demo` runs. Each module has run(tracks, seed), report(outcome) and draw(outcome, figure)."""
