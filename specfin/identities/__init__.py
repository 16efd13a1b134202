"""The catalogue of identities, and the checker."""
