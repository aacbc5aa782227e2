"""Rules that choose λ while a method runs."""
