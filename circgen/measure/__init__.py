"""What a bench measures: figures of merit, spectrum, noise, compression, intercept."""
